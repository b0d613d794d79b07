using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>X·w and Xᵀ·c for one output a row. Vectors have room up to the next multiple of eight.</summary>
internal static unsafe class RowProducts
{
    /// <summary>marginsᵢ = bias + xᵢ·weights</summary>
    public static void Multiply(in RowMatrix rows, ReadOnlySpan<double> weights, double bias, Span<double> margins)
    {
        fixed (
            double* w = weights[..Simd.RoundUp(rows.Width)],
                z = margins[..Simd.RoundUp(rows.Count)]
        )
        {
            if (rows.IsDense)
                MultiplyDense(rows.Values, rows.Count, rows.Width, w, bias, z);
            else
                MultiplySparse(rows, w, bias, z);
        }
    }

    /// <summary>sums += Σ coefficientsᵢ·xᵢ</summary>
    public static void AddTransposed(in RowMatrix rows, ReadOnlySpan<double> coefficients, Span<double> sums)
    {
        fixed (
            double* c = coefficients[..rows.Count],
                s = sums[..Simd.RoundUp(rows.Width)]
        )
        {
            if (rows.IsDense)
                AddDense(rows.Values, rows.Count, rows.Width, c, s);
            else
                AddSparse(rows, c, s);
        }
    }

    /// <summary>Four rows at a time share each load of the weights. A last group that is short repeats its last row.</summary>
    [MethodImpl(Jit.Kernel)]
    private static void MultiplyDense(float* values, int count, nint width, double* weights, double bias, double* margins)
    {
        var whole = (width - 1) & ~7;
        var tail = Simd.FirstElements((int)(width - whole));
        for (var i = 0; i < count; i += 4)
        {
            float* a = values + i * width,
                b = i + 1 < count ? a + width : a,
                c = i + 2 < count ? b + width : b,
                d = i + 3 < count ? c + width : c;
            var w = Vector512.Load(weights + whole);
            var first = (Simd.LoadDoubles(a + whole) & tail) * w;
            var second = (Simd.LoadDoubles(b + whole) & tail) * w;
            var third = (Simd.LoadDoubles(c + whole) & tail) * w;
            var fourth = (Simd.LoadDoubles(d + whole) & tail) * w;
            for (nint j = 0; j < whole; j += 8)
            {
                w = Vector512.Load(weights + j);
                first = Simd.MultiplyAdd(Simd.LoadDoubles(a + j), w, first);
                second = Simd.MultiplyAdd(Simd.LoadDoubles(b + j), w, second);
                third = Simd.MultiplyAdd(Simd.LoadDoubles(c + j), w, third);
                fourth = Simd.MultiplyAdd(Simd.LoadDoubles(d + j), w, fourth);
            }
            margins[i] = bias + Simd.Sum(first);
            margins[i + 1] = bias + Simd.Sum(second);
            margins[i + 2] = bias + Simd.Sum(third);
            margins[i + 3] = bias + Simd.Sum(fourth);
        }
    }

    /// <summary>Four rows at a time share each load and store of the sums.</summary>
    [MethodImpl(Jit.Kernel)]
    private static void AddDense(float* values, int count, nint width, double* coefficients, double* sums)
    {
        var whole = (width - 1) & ~7;
        var tail = Simd.FirstElements((int)(width - whole));
        for (var i = 0; i < count; i += 4)
        {
            float* a = values + i * width,
                b = i + 1 < count ? a + width : a,
                c = i + 2 < count ? b + width : b,
                d = i + 3 < count ? c + width : c;
            var first = Vector512.Create(coefficients[i]);
            var second = Vector512.Create(i + 1 < count ? coefficients[i + 1] : 0);
            var third = Vector512.Create(i + 2 < count ? coefficients[i + 2] : 0);
            var fourth = Vector512.Create(i + 3 < count ? coefficients[i + 3] : 0);
            for (nint j = 0; j <= whole; j += 8)
            {
                var sum = Simd.LoadDoubles(a + j) * first;
                sum = Simd.MultiplyAdd(Simd.LoadDoubles(b + j), second, sum);
                sum = Simd.MultiplyAdd(Simd.LoadDoubles(c + j), third, sum);
                sum = Simd.MultiplyAdd(Simd.LoadDoubles(d + j), fourth, sum);
                if (j == whole)
                    sum &= tail;
                (Vector512.Load(sums + j) + sum).Store(sums + j);
            }
        }
    }

    [MethodImpl(Jit.Hot)]
    private static void MultiplySparse(in RowMatrix rows, double* weights, double bias, double* margins)
    {
        float* values = rows.Values;
        uint* indices = (uint*)rows.Indices;
        int* starts = rows.Starts;
        nint at = starts[0];
        for (nint i = 0, count = rows.Count; i < count; i++)
        {
            double even = bias,
                odd = 0;
            nint end = starts[i + 1];
            for (; at + 4 <= end; at += 4)
            {
                even += Simd.LoadDouble(values + at) * weights[indices[at]] + Simd.LoadDouble(values + at + 1) * weights[indices[at + 1]];
                odd +=
                    Simd.LoadDouble(values + at + 2) * weights[indices[at + 2]]
                    + Simd.LoadDouble(values + at + 3) * weights[indices[at + 3]];
            }
            for (; at < end; at++)
                even += Simd.LoadDouble(values + at) * weights[indices[at]];
            margins[i] = even + odd;
        }
    }

    [MethodImpl(Jit.Hot)]
    private static void AddSparse(in RowMatrix rows, double* coefficients, double* sums)
    {
        float* values = rows.Values;
        uint* indices = (uint*)rows.Indices;
        int* starts = rows.Starts;
        nint at = starts[0];
        for (nint i = 0, count = rows.Count; i < count; i++)
        {
            var coefficient = coefficients[i];
            nint end = starts[i + 1];
            if (coefficient == 0)
                at = end;
            for (; at + 4 <= end; at += 4)
            {
                sums[indices[at]] += coefficient * Simd.LoadDouble(values + at);
                sums[indices[at + 1]] += coefficient * Simd.LoadDouble(values + at + 1);
                sums[indices[at + 2]] += coefficient * Simd.LoadDouble(values + at + 2);
                sums[indices[at + 3]] += coefficient * Simd.LoadDouble(values + at + 3);
            }
            for (; at < end; at++)
                sums[indices[at]] += coefficient * Simd.LoadDouble(values + at);
        }
    }
}
