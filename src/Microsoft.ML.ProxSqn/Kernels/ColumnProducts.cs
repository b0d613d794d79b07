using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>One column against vectors over its rows. A dense column counts as x less a center; a sparse one is never centered.</summary>
internal static unsafe class ColumnProducts
{
    /// <summary>Σ xᵢ rᵢ</summary>
    [MethodImpl(Jit.Inline)]
    public static double Dot(in Column column, double center, ReadOnlySpan<double> r)
    {
        fixed (double* first = r[..column.Height])
            return column.IsDense
                ? DotDense(column.Values, column.Count, center, first)
                : DotSparse(column.Values, (uint*)column.Rows, column.Count, first);
    }

    /// <summary>rᵢ += amount·xᵢ hᵢ</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Add(in Column column, double center, double amount, ReadOnlySpan<double> weights, Span<double> sums)
    {
        var values = column.Values;
        var rows = (uint*)column.Rows;
        nint count = column.Count;
        fixed (
            double* h = weights[..column.Height],
                r = sums[..column.Height]
        )
        {
            for (nint i = 0; rows == null && i < count; i += Simd.Width)
                Simd.MultiplyAdd(
                        (Simd.LoadDoubles(values + i) - Vector512.Create(center)) * amount,
                        Vector512.Load(h + i),
                        Vector512.Load(r + i)
                    )
                    .Store(r + i);
            for (nint at = 0; rows != null && at < count; at++)
                r[rows[at]] += amount * Simd.LoadDouble(values + at) * h[rows[at]];
        }
    }

    /// <summary>Σ xᵢ hᵢ and Σ xᵢ² hᵢ</summary>
    [MethodImpl(Jit.Kernel)]
    public static (double First, double Second) Moments(in Column column, double center, ReadOnlySpan<double> weights)
    {
        var values = column.Values;
        var rows = (uint*)column.Rows;
        fixed (double* h = weights[..column.Height])
        {
            if (rows == null)
            {
                Vector512<double> firsts = default,
                    seconds = default;
                for (nint i = 0; i < column.Count; i += Simd.Width)
                {
                    var x = Simd.LoadDoubles(values + i) - Vector512.Create(center);
                    var weighted = x * Vector512.Load(h + i);
                    firsts += weighted;
                    seconds = Simd.MultiplyAdd(weighted, x, seconds);
                }
                return (Simd.Sum(firsts), Simd.Sum(seconds));
            }

            double first = 0,
                second = 0;
            for (nint at = 0; at < column.Count; at++)
            {
                var x = Simd.LoadDouble(values + at);
                first += x * h[rows[at]];
                second += x * x * h[rows[at]];
            }
            return (first, second);
        }
    }

    /// <summary>Σ xᵢ qᵢ (rᵢ − meanᵢ)</summary>
    [MethodImpl(Jit.Kernel)]
    public static double Dot(
        in Column column,
        double center,
        ReadOnlySpan<double> weights,
        ReadOnlySpan<double> own,
        ReadOnlySpan<double> means
    )
    {
        var values = column.Values;
        var rows = (uint*)column.Rows;
        nint count = column.Count;
        fixed (
            double* q = weights[..column.Height],
                r = own[..column.Height],
                mean = means[..column.Height]
        )
        {
            if (rows == null)
            {
                Vector512<double> sums = default;
                for (nint i = 0; i < count; i += Simd.Width)
                    sums = Simd.MultiplyAdd(
                        (Simd.LoadDoubles(values + i) - Vector512.Create(center)) * Vector512.Load(q + i),
                        Vector512.Load(r + i) - Vector512.Load(mean + i),
                        sums
                    );
                return Simd.Sum(sums);
            }

            double sum = 0;
            for (nint at = 0; at < count; at++)
                sum += Simd.LoadDouble(values + at) * q[rows[at]] * (r[rows[at]] - mean[rows[at]]);
            return sum;
        }
    }

    /// <summary>rᵢ += amount·xᵢ ωᵢ and meanᵢ += amount·xᵢ ωᵢ pᵢ</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Add(
        in Column column,
        double center,
        double amount,
        ReadOnlySpan<double> weights,
        ReadOnlySpan<double> shares,
        Span<double> own,
        Span<double> means
    )
    {
        var values = column.Values;
        var rows = (uint*)column.Rows;
        nint count = column.Count;
        fixed (
            double* w = weights[..column.Height],
                p = shares[..column.Height],
                r = own[..column.Height],
                mean = means[..column.Height]
        )
        {
            for (nint i = 0; rows == null && i < count; i += Simd.Width)
            {
                var change = (Simd.LoadDoubles(values + i) - Vector512.Create(center)) * amount * Vector512.Load(w + i);
                (Vector512.Load(r + i) + change).Store(r + i);
                Simd.MultiplyAdd(change, Vector512.Load(p + i), Vector512.Load(mean + i)).Store(mean + i);
            }
            for (nint at = 0; rows != null && at < count; at++)
            {
                var i = rows[at];
                var change = amount * Simd.LoadDouble(values + at) * w[i];
                r[i] += change;
                mean[i] += change * p[i];
            }
        }
    }

    [MethodImpl(Jit.Kernel)]
    private static double DotDense(float* values, nint count, double center, double* r)
    {
        Vector512<double> even = default,
            odd = default,
            centers = Vector512.Create(center);
        for (nint i = 0; i < count; i += Simd.Width)
            (even, odd) = (odd, Simd.MultiplyAdd(Simd.LoadDoubles(values + i) - centers, Vector512.Load(r + i), even));
        return Simd.Sum(even + odd);
    }

    [MethodImpl(Jit.Inline)]
    private static double DotSparse(float* values, uint* rows, nint count, double* r)
    {
        double even = 0,
            odd = 0;
        nint at = 0;
        for (; at + 4 <= count; at += 4)
        {
            even += Simd.LoadDouble(values + at) * r[rows[at]] + Simd.LoadDouble(values + at + 1) * r[rows[at + 1]];
            odd += Simd.LoadDouble(values + at + 2) * r[rows[at + 2]] + Simd.LoadDouble(values + at + 3) * r[rows[at + 3]];
        }
        for (; at < count; at++)
            even += Simd.LoadDouble(values + at) * r[rows[at]];
        return even + odd;
    }
}
