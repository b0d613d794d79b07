using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>How one column steps in <see cref="RowSteps"/>. With one output, its weight and mean gradient lie here too.</summary>
/// <param name="Step">η, in the column's own metric.</param>
/// <param name="MeanStep">η times the rows for each that holds the column, which is what its mean gradient and its prox count for.</param>
/// <param name="Threshold">That times l1.</param>
/// <param name="Shrinkage">One over 1 + that times l2.</param>
/// <param name="Lower">The weights' lower bound.</param>
/// <param name="Upper">Their upper bound.</param>
/// <param name="Radius">With several outputs, what the prox takes off the length of their weights.</param>
[StructLayout(LayoutKind.Sequential, Size = 32)]
internal readonly record struct ColumnStep(
    float Step,
    float MeanStep,
    float Threshold,
    float Shrinkage,
    float Lower,
    float Upper,
    float Radius
);

/// <summary>
/// Sparse proximal SAGA's work on one row, in floats. A column's <see cref="ColumnStep"/>, weights and mean gradient lie side by side.
/// The bias is the column after the last, and 1 in every row.
/// </summary>
internal static unsafe class RowSteps
{
    private const int Header = 8;

    /// <summary>The floats that a column takes, where its weights start, and where its mean gradient does.</summary>
    public static (int Size, int Weights, int Means) Layout(int stride) =>
        stride == 1 ? (Header, Header - 2, Header - 1) : (Header + 2 * stride, Header, Header + stride);

    /// <summary>Adds the row's margins to <paramref name="margins"/>, and gives its squared length in the steps' metric.</summary>
    [MethodImpl(Jit.Kernel)]
    public static float AddMargins(in RowMatrix rows, int row, ReadOnlySpan<float> columns, int stride, Span<double> margins)
    {
        nint size = Layout(stride).Size,
            count = rows.Row(row, out var values, out var indices);
        fixed (float* first = columns[..checked((rows.Width + 1) * (int)size)])
        fixed (double* z = margins[..stride])
        {
            var bias = first + rows.Width * size;
            var length = bias[0];
            if (stride == 1)
            {
                var sum = bias[Header - 2];
                for (nint at = 0; at < count; at++)
                {
                    var column = first + (nint)indices[at] * Header;
                    sum += values[at] * column[Header - 2];
                    length += values[at] * values[at] * column[0];
                }
                *z += sum;
                return length;
            }

            for (nint at = 0; at < count; at++)
            {
                var column = first + indices[at] * size;
                length += values[at] * values[at] * column[0];
                for (nint line = 16; line < size + 8; line += 16)
                    Simd.Prefetch(column + line);
            }
            for (nint k = 0; k < stride; k += Simd.Width)
            {
                var sum = Vector256.Load(bias + Header + k);
                for (nint at = 0; at < count; at++)
                    sum += Vector256.Load(first + indices[at] * size + Header + k) * values[at];
                (Vector512.Load(z + k) + Simd.LoadDoubles((float*)&sum)).Store(z + k);
            }
            return length;
        }
    }

    /// <summary>
    /// For each of the row's columns, w ← prox(w − η·change·x − MeanStep·mean), and then mean ← mean + share·change·x. The change is that
    /// of the row's weighted slopes.
    /// </summary>
    [MethodImpl(Jit.Kernel)]
    public static void Step(in RowMatrix rows, int row, ReadOnlySpan<float> changes, float share, int stride, Span<float> columns)
    {
        nint size = Layout(stride).Size,
            count = rows.Row(row, out var values, out var indices);
        fixed (
            float* first = columns[..checked((rows.Width + 1) * (int)size)],
                change = changes[..stride]
        )
        {
            if (stride == 1)
            {
                var (own, part) = (*change, share * *change);
                for (nint at = 0; at < count; at++)
                {
                    if (((int*)values)[at] != 0)
                        Step(first + (nint)indices[at] * Header, values[at] * own, values[at] * part);
                }
                Step(first + rows.Width * size, own, part);
                return;
            }

            for (nint at = 0; at <= count; at++)
            {
                var value = at < count ? values[at] : 1;
                if (value == 0)
                    continue;
                var column = first + (at < count ? indices[at] : rows.Width) * size;
                Vector256<float> step = Vector256.Create(column[0] * value),
                    meanStep = Vector256.Create(column[1]),
                    above = Vector256.Create(column[2]),
                    below = -above,
                    shrinkage = Vector256.Create(column[3]),
                    lower = Vector256.Create(column[4]),
                    upper = Vector256.Create(column[5]),
                    part = Vector256.Create(share * value);
                float* weights = column + Header,
                    means = weights + stride;
                for (nint k = 0; k < stride; k += Simd.Width)
                {
                    Vector256<float> own = Vector256.Load(change + k),
                        mean = Vector256.Load(means + k),
                        moved = Vector256.Load(weights + k) - step * own - meanStep * mean;
                    Simd.Clamp((moved - Simd.Clamp(moved, below, above)) * shrinkage, lower, upper).Store(weights + k);
                    (mean + part * own).Store(means + k);
                }
                if (column[6] > 0)
                    Shorten(weights, stride, column[6]);
            }
        }
    }

    /// <summary>The same for a column with one output. Vectors of one element compare without a branch.</summary>
    [MethodImpl(Jit.Inline)]
    private static void Step(float* column, float gradient, float part)
    {
        var moved = Vector128.CreateScalarUnsafe(column[Header - 2] - column[0] * gradient - column[1] * column[Header - 1]);
        var threshold = Vector128.CreateScalarUnsafe(column[2]);
        moved = (moved - Simd.Clamp(moved, -threshold, threshold)) * Vector128.CreateScalarUnsafe(column[3]);
        column[Header - 2] = Simd.Clamp(moved, Vector128.CreateScalarUnsafe(column[4]), Vector128.CreateScalarUnsafe(column[5])).ToScalar();
        column[Header - 1] += part;
    }

    /// <summary>The prox of a 2-norm.</summary>
    [MethodImpl(Jit.Inline)]
    private static void Shorten(float* weights, nint stride, float radius)
    {
        Vector256<float> squares = default;
        for (nint k = 0; k < stride; k += Simd.Width)
            squares += Vector256.Load(weights + k) * Vector256.Load(weights + k);
        var length = MathF.Sqrt(Vector256.Sum(squares));
        var kept = length > radius ? 1 - radius / length : 0;
        for (nint k = 0; k < stride; k += Simd.Width)
            (Vector256.Load(weights + k) * kept).Store(weights + k);
    }
}
