using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>X·W and Xᵀ·C for one output a class. The classes lie side by side, padded to a <c>stride</c> of whole vectors.</summary>
internal static unsafe class ClassProducts
{
    /// <summary>The columns of a dense chunk that are widened to doubles at a time. With its rows they stay in the first-level cache.</summary>
    private const int PanelWidth = 256,
        PanelRows = 8;

    /// <summary>The values of a sparse row that are looked up before they are multiplied.</summary>
    private const int Batch = 256;

    /// <summary>
    /// marginsᵢ = bias + Σⱼ xᵢⱼ·weights[slots[j]]. Slot 0 holds the biases and stands for every column without a weight.
    /// </summary>
    [MethodImpl(Jit.Kernel)]
    public static void Multiply(in RowMatrix rows, ReadOnlySpan<int> slots, ReadOnlySpan<double> weights, int stride, Span<double> margins)
    {
        var places = stackalloc int[Batch];
        var kept = stackalloc float[Batch];
        var slotCount = (uint)(weights.Length / stride);
        fixed (int* slotOf = slots[..rows.Width])
        fixed (
            double* w = weights[..stride],
                result = margins[..(rows.Count * stride)]
        )
        {
            for (var i = 0; i < rows.Count; i++)
            {
                var (length, from) = (rows.Row(i, out var values, out var indices), 0);
                do
                {
                    nint count = 0;
                    for (int at = from, end = Math.Min(length, from + Batch); at < end; at++)
                    {
                        var slot = places[count] = slotOf[indices[at]];
                        kept[count] = values[at];
                        count += (uint)(slot - 1) < slotCount - 1 ? 1 : 0;
                    }
                    Combine(kept, places, count, w, stride, from == 0 ? w : result + i * stride, result + i * stride);
                } while ((from += Batch) < length);
            }
        }
    }

    /// <summary>The same for dense rows, where column j has slot j + 1. The margins have room up to a multiple of four.</summary>
    [MethodImpl(Jit.Hot)]
    public static void MultiplyDense(in RowMatrix rows, ReadOnlySpan<double> weights, int stride, Span<double> margins)
    {
        Lengths.Require(weights.Length, (rows.Width + 1L) * stride);
        for (var i = 0; i < Simd.RoundUp(rows.Count, 4); i++)
            weights[..stride].CopyTo(margins[(i * stride)..]);

        var panel = stackalloc double[PanelRows * PanelWidth];
        fixed (
            double* w = weights,
                result = margins
        )
        {
            for (var first = 0; first < rows.Width; first += PanelWidth)
            {
                for (var top = 0; top < rows.Count; top += PanelRows)
                {
                    var (width, height) = Widen(rows, top, first, panel);
                    for (var i = 0; i < height; i += 4)
                    {
                        for (nint k = 0; k < stride; k += Simd.Width)
                            Tile(
                                panel + i * PanelWidth,
                                PanelWidth,
                                1,
                                w + (first + 1) * (nint)stride + k,
                                width,
                                stride,
                                result + (top + i) * stride + k,
                                4
                            );
                    }
                }
            }
        }
    }

    /// <summary>The same for sparse rows, with a weight for every column and then the biases.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void MultiplySparse(in RowMatrix rows, ReadOnlySpan<double> weights, int stride, Span<double> margins)
    {
        fixed (
            double* w = weights[..((rows.Width + 1) * stride)],
                result = margins[..(rows.Count * stride)]
        )
        {
            for (var i = 0; i < rows.Count; i++)
            {
                var length = rows.Row(i, out var values, out var indices);
                Combine(values, indices, length, w, stride, w + rows.Width * stride, result + i * stride);
            }
        }
    }

    /// <summary>sums[j] += Σᵢ xᵢⱼ·coefficientsᵢ, where the column after the last is the bias's and counts as 1.</summary>
    [MethodImpl(Jit.Hot)]
    public static void AddTransposed(in RowMatrix rows, ReadOnlySpan<double> coefficients, int stride, Span<double> sums)
    {
        Lengths.Require(sums.Length, (rows.Width + 1L) * stride);
        fixed (
            double* c = coefficients[..(rows.Count * stride)],
                total = sums
        )
        {
            for (var i = 0; i < rows.Count; i++)
                Vectors.Add(c + i * stride, total + rows.Width * (nint)stride, stride);
            if (rows.IsDense)
                AddDense(rows, c, stride, total);
            else
                AddSparse(rows, c, stride, total);
        }
    }

    /// <summary>The same for the columns from <paramref name="first"/> to below <paramref name="end"/> alone, which leaves out the bias's.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void AddTransposed(
        in RowMatrix rows,
        int first,
        int end,
        ReadOnlySpan<double> coefficients,
        int stride,
        Span<double> sums
    )
    {
        Lengths.Require(sums.Length, (long)rows.Width * stride);
        fixed (
            double* c = coefficients[..(rows.Count * stride)],
                total = sums
        )
        {
            for (var i = 0; i < rows.Count; i++)
            {
                var length = rows.Row(i, out var values, out var indices);
                var (from, to) = (CountBelow(indices, length, first), CountBelow(indices, length, end));
                Scatter(values + from, indices + from, to - from, c + i * stride, stride, total);
            }
        }
    }

    /// <summary>How many of a row's columns lie below a limit.</summary>
    [MethodImpl(Jit.Inline)]
    private static int CountBelow(int* columns, int length, int limit)
    {
        var (count, at) = (Vector256<int>.Zero, 0);
        for (; at + 8 <= length; at += 8)
            count -= Vector256.LessThan(Vector256.Load(columns + at), Vector256.Create(limit));
        var below = Vector256.Sum(count);
        for (; at < length; at++)
            below += columns[at] < limit ? 1 : 0;
        return below;
    }

    /// <summary>result = start + Σ values·matrix[places], with the sums in registers.</summary>
    [MethodImpl(Jit.Inline)]
    private static void Combine(float* values, int* places, nint count, double* matrix, nint stride, double* start, double* result)
    {
        nint k = 0;
        for (; k + 16 <= stride; k += 16)
        {
            Vector512<double> low = Vector512.Load(start + k),
                high = Vector512.Load(start + k + 8);
            for (nint at = 0; at < count; at++)
            {
                var value = Vector512.Create(Simd.LoadDouble(values + at));
                var row = matrix + places[at] * stride + k;
                low = Simd.MultiplyAdd(value, Vector512.Load(row), low);
                high = Simd.MultiplyAdd(value, Vector512.Load(row + 8), high);
            }
            low.Store(result + k);
            high.Store(result + k + 8);
        }
        if (k == stride)
            return;

        var last = Vector512.Load(start + k);
        for (nint at = 0; at < count; at++)
            last = Simd.MultiplyAdd(Vector512.Create(Simd.LoadDouble(values + at)), Vector512.Load(matrix + places[at] * stride + k), last);
        last.Store(result + k);
    }

    [MethodImpl(Jit.Kernel)]
    private static void AddSparse(in RowMatrix rows, double* coefficients, nint stride, double* sums)
    {
        for (var i = 0; i < rows.Count; i++, coefficients += stride)
        {
            var length = rows.Row(i, out var values, out var indices);
            Scatter(values, indices, length, coefficients, stride, sums);
        }
    }

    /// <summary>matrix[places] += values·coefficients. The rows of rare columns are not in the cache, so they are asked for ahead.</summary>
    [MethodImpl(Jit.Inline)]
    private static void Scatter(float* values, int* places, nint count, double* coefficients, nint stride, double* matrix)
    {
        const int Ahead = 8;
        for (nint at = 0; at < count; at++)
        {
            var value = Vector512.Create(Simd.LoadDouble(values + at));
            double* row = matrix + places[at] * stride,
                ahead = matrix + places[Math.Min(at + Ahead, count - 1)] * stride;
            for (nint k = 0; k < stride; k += 8)
            {
                Simd.Prefetch(ahead + k);
                Simd.MultiplyAdd(value, Vector512.Load(coefficients + k), Vector512.Load(row + k)).Store(row + k);
            }
        }
    }

    [MethodImpl(Jit.Hot)]
    private static void AddDense(in RowMatrix rows, double* coefficients, nint stride, double* sums)
    {
        var panel = stackalloc double[PanelRows * PanelWidth];
        for (var first = 0; first < rows.Width; first += PanelWidth)
        {
            for (var top = 0; top < rows.Count; top += PanelRows)
            {
                var (width, height) = Widen(rows, top, first, panel);
                for (var j = 0; j < width; j += 4)
                {
                    for (nint k = 0; k < stride; k += Simd.Width)
                        Tile(
                            panel + j,
                            1,
                            PanelWidth,
                            coefficients + top * stride + k,
                            height,
                            stride,
                            sums + (first + j) * stride + k,
                            width - j
                        );
                }
            }
        }
    }

    /// <summary>Copies a panel of a dense chunk as doubles, with zero rows below the last. Gives its size.</summary>
    [MethodImpl(Jit.Kernel)]
    private static (int Width, int Height) Widen(in RowMatrix rows, int top, int first, double* panel)
    {
        int width = Math.Min(PanelWidth, rows.Width - first),
            height = Math.Min(PanelRows, rows.Count - top);
        for (var i = 0; i < PanelRows; i++, panel += PanelWidth)
        {
            var values = rows.Values + (nint)(top + i) * rows.Width + first;
            for (var j = 0; j < width; j += Simd.Width)
                (i < height ? Simd.LoadDoubles(values + j) : default).Store(panel + j);
        }
        return (width, height);
    }

    /// <summary>
    /// Adds left·right to up to four rows of one vector each. Entry (r, d) of left is at r·<paramref name="down"/> + d·<paramref name="along"/>.
    /// </summary>
    [MethodImpl(Jit.Kernel)]
    private static void Tile(double* left, nint down, nint along, double* right, int depth, nint stride, double* result, int rows)
    {
        Vector512<double> a = default,
            b = default,
            c = default,
            d = default;
        for (; depth > 0; depth--, left += along, right += stride)
        {
            var r = Vector512.Load(right);
            a = Simd.MultiplyAdd(Vector512.Create(left[0]), r, a);
            b = Simd.MultiplyAdd(Vector512.Create(left[down]), r, b);
            c = Simd.MultiplyAdd(Vector512.Create(left[2 * down]), r, c);
            d = Simd.MultiplyAdd(Vector512.Create(left[3 * down]), r, d);
        }
        (Vector512.Load(result) + a).Store(result);
        if (rows > 1)
            (Vector512.Load(result + stride) + b).Store(result + stride);
        if (rows > 2)
            (Vector512.Load(result + 2 * stride) + c).Store(result + 2 * stride);
        if (rows > 3)
            (Vector512.Load(result + 3 * stride) + d).Store(result + 3 * stride);
    }
}
