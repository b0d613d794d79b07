using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>
/// One column of a sample against vectors over its rows. <c>rows</c> is null for a column that has a value in every row,
/// and its length is then a whole number of vectors.
/// </summary>
internal static unsafe class ColumnProducts
{
    /// <summary>Σ xᵢ rᵢ</summary>
    [MethodImpl(Jit.Hot)]
    public static double Dot(float* values, int* rows, int count, double* r)
    {
        if (rows == null)
            return Vectors.Dot(values, r, count);
        double even = 0,
            odd = 0;
        nint at = 0;
        for (; at + 4 <= count; at += 4)
        {
            even += Simd.LoadDouble(values + at) * r[(uint)rows[at]] + Simd.LoadDouble(values + at + 1) * r[(uint)rows[at + 1]];
            odd += Simd.LoadDouble(values + at + 2) * r[(uint)rows[at + 2]] + Simd.LoadDouble(values + at + 3) * r[(uint)rows[at + 3]];
        }
        for (; at < count; at++)
            even += Simd.LoadDouble(values + at) * r[(uint)rows[at]];
        return even + odd;
    }

    /// <summary>rᵢ += amount·xᵢ</summary>
    [MethodImpl(Jit.Hot)]
    public static void Add(float* values, int* rows, int count, double amount, double* r)
    {
        if (rows == null)
            Vectors.AddScaled(amount, values, r, count);
        else
            for (nint at = 0; at < count; at++)
                r[(uint)rows[at]] += amount * Simd.LoadDouble(values + at);
    }

    /// <summary>Σ xᵢ pᵢ (rᵢ − meanᵢ)</summary>
    [MethodImpl(Jit.Hot)]
    public static double Dot(float* values, int* rows, int count, double* p, double* r, double* mean)
    {
        if (rows == null)
        {
            Vector512<double> sums = default;
            for (nint i = 0; i < count; i += Simd.Width)
            {
                sums = Simd.MultiplyAdd(
                    Simd.LoadDoubles(values + i) * Vector512.Load(p + i),
                    Vector512.Load(r + i) - Vector512.Load(mean + i),
                    sums
                );
            }
            return Simd.Sum(sums);
        }
        double sum = 0;
        for (nint at = 0; at < count; at++)
            sum += Simd.LoadDouble(values + at) * p[(uint)rows[at]] * (r[(uint)rows[at]] - mean[(uint)rows[at]]);
        return sum;
    }

    /// <summary>rᵢ += amount·xᵢ and meanᵢ += amount·xᵢ pᵢ</summary>
    [MethodImpl(Jit.Hot)]
    public static void Add(float* values, int* rows, int count, double amount, double* p, double* r, double* mean)
    {
        for (nint i = 0; rows == null && i < count; i += Simd.Width)
        {
            var change = Simd.LoadDoubles(values + i) * amount;
            (Vector512.Load(r + i) + change).Store(r + i);
            Simd.MultiplyAdd(change, Vector512.Load(p + i), Vector512.Load(mean + i)).Store(mean + i);
        }
        for (nint at = 0; rows != null && at < count; at++)
        {
            var (i, change) = ((uint)rows[at], amount * Simd.LoadDouble(values + at));
            r[i] += change;
            mean[i] += change * p[i];
        }
    }

    /// <summary>Σ xᵢ² pᵢ (1 − pᵢ), or Σ xᵢ² if <paramref name="p"/> is null.</summary>
    [MethodImpl(Jit.Hot)]
    public static double Square(float* values, int* rows, int count, double* p)
    {
        if (rows == null)
        {
            Vector512<double> sums = default,
                one = Vector512<double>.One;
            for (nint i = 0; i < count; i += Simd.Width)
            {
                var x = Simd.LoadDoubles(values + i);
                sums = Simd.MultiplyAdd(x * x, p == null ? one : Vector512.Load(p + i) * (one - Vector512.Load(p + i)), sums);
            }
            return Simd.Sum(sums);
        }
        double sum = 0;
        for (nint at = 0; at < count; at++)
            sum += Simd.LoadDouble(values + at) * Simd.LoadDouble(values + at) * (p == null ? 1 : p[rows[at]] * (1 - p[rows[at]]));
        return sum;
    }
}
