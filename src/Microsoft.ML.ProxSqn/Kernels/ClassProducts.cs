using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>X·W and Xᵀ·C for one output a class. The classes lie side by side, padded to a <c>stride</c> of whole vectors.</summary>
internal static unsafe class ClassProducts
{
    /// <summary>
    /// marginsᵢ = bias + Σⱼ xᵢⱼ·weights[slots[j]]. Slot 0 holds the biases and stands for every column without a weight.
    /// <paramref name="active"/> is scratch, as long as the longest row.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public static void Multiply(in RowMatrix rows, int* slots, double* weights, nint stride, double* margins, Term* active)
    {
        for (var i = 0; i < rows.Count; i++, margins += stride)
        {
            var length = rows.Row(i, out var values, out var indices);
            var end = active;
            for (var at = 0; at < length; at++)
            {
                var slot = slots[indices[at]];
                *end = new Term(weights + slot * stride, Simd.LoadDouble(values + at));
                end += slot != 0 ? 1 : 0;
            }

            nint k = 0;
            for (; k + 16 <= stride; k += 16)
            {
                Vector512<double> low = Vector512.Load(weights + k),
                    high = Vector512.Load(weights + k + 8);
                for (var term = active; term < end; term++)
                {
                    var value = Vector512.Create(term->Value);
                    low = Simd.MultiplyAdd(value, Vector512.Load(term->Weights + k), low);
                    high = Simd.MultiplyAdd(value, Vector512.Load(term->Weights + k + 8), high);
                }
                low.Store(margins + k);
                high.Store(margins + k + 8);
            }
            if (k == stride)
                continue;
            var last = Vector512.Load(weights + k);
            for (var term = active; term < end; term++)
                last = Simd.MultiplyAdd(Vector512.Create(term->Value), Vector512.Load(term->Weights + k), last);
            last.Store(margins + k);
        }
    }

    /// <summary>sums[j] += Σᵢ xᵢⱼ·coefficientsᵢ, where the column after the last is the bias's and counts as 1.</summary>
    [MethodImpl(Jit.Hot)]
    public static void AddTransposed(in RowMatrix rows, double* coefficients, nint stride, double* sums)
    {
        for (var i = 0; i < rows.Count; i++, coefficients += stride)
        {
            var length = rows.Row(i, out var values, out var indices);
            for (var at = 0; at <= length; at++)
            {
                var value = Vector512.Create(at < length ? Simd.LoadDouble(values + at) : 1);
                var column = sums + (at < length ? indices[at] : rows.Width) * stride;
                for (nint k = 0; k < stride; k += 8)
                    Simd.MultiplyAdd(value, Vector512.Load(coefficients + k), Vector512.Load(column + k)).Store(column + k);
            }
        }
    }

    /// <summary>A row's value, and the weights that it multiplies.</summary>
    public readonly struct Term(double* weights, double value)
    {
        public readonly double* Weights = weights;
        public readonly double Value = value;
    }
}
