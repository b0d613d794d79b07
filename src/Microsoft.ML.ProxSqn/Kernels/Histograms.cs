using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>
/// Sums into the cells of tables, and out of them. Each table has a run of cell numbers, one for each row. Every number must lie within the
/// cells. Four tables go together, so that rows which hit the same cell do not wait for each other.
/// </summary>
internal static unsafe class Histograms
{
    public const int Together = 4;

    /// <summary>cellᵢ = start + aᵢ·width + bᵢ, in whole vectors of eight.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Number(ReadOnlySpan<int> a, ReadOnlySpan<int> b, int width, int start, Span<int> cells)
    {
        fixed (
            int* first = a[..cells.Length],
                second = b[..cells.Length],
                result = cells
        )
        {
            Vector256<int> widths = Vector256.Create(width),
                starts = Vector256.Create(start);
            for (nint i = 0; i + 8 <= cells.Length; i += 8)
                (Vector256.Load(first + i) * widths + Vector256.Load(second + i) + starts).Store(result + i);
        }
    }

    /// <summary>Adds each row's values to its cell of each table.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Add(ReadOnlySpan<int> cells, int height, ReadOnlySpan<double> values, int stride, Span<double> sums)
    {
        nint rows = values.Length / stride,
            tables = cells.Length / height;
        fixed (int* all = cells)
        fixed (
            double* from = values,
                to = sums
        )
        {
            if (stride == 1 && tables == Together)
            {
                int* b = all + height,
                    c = b + height,
                    d = c + height;
                for (nint i = 0; i < rows; i++)
                {
                    var value = from[i];
                    to[all[i]] += value;
                    to[b[i]] += value;
                    to[c[i]] += value;
                    to[d[i]] += value;
                }
                return;
            }
            for (var run = all; run < all + tables * height; run += height)
            {
                for (nint i = 0; stride == 1 && i < rows; i++)
                    to[run[i]] += from[i];
                for (nint i = 0; stride > 1 && i < rows; i++)
                    AddVectors(from + i * stride, to + (nint)run[i] * stride, stride);
            }
        }
    }

    /// <summary>Adds its cell of each table to each row's sums.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Gather(ReadOnlySpan<int> cells, int height, ReadOnlySpan<double> values, int stride, Span<double> sums)
    {
        nint rows = sums.Length / stride,
            tables = cells.Length / height;
        fixed (int* all = cells)
        fixed (
            double* from = values,
                to = sums
        )
        {
            if (stride == 1 && tables == Together)
            {
                int* b = all + height,
                    c = b + height,
                    d = c + height;
                for (nint i = 0; i < rows; i++)
                    to[i] += from[all[i]] + from[b[i]] + (from[c[i]] + from[d[i]]);
                return;
            }
            for (var run = all; run < all + tables * height; run += height)
            {
                for (nint i = 0; stride == 1 && i < rows; i++)
                    to[i] += from[run[i]];
                for (nint i = 0; stride > 1 && i < rows; i++)
                    AddVectors(from + (nint)run[i] * stride, to + i * stride, stride);
            }
        }
    }

    [MethodImpl(Jit.Inline)]
    private static void AddVectors(double* from, double* to, nint length)
    {
        for (nint k = 0; k < length; k += 4)
            (Vector256.Load(to + k) + Vector256.Load(from + k)).Store(to + k);
    }
}
