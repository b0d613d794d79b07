using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>The symmetric rank-k update C += PᵀP, in register tiles of six rows by up to four vectors.</summary>
internal static unsafe class RankUpdate
{
    /// <summary>Rows of C in a tile. C needs this many rows of slack after its last, and P as many columns.</summary>
    public const int TileRows = 6;

    /// <summary>
    /// Updates the lower triangle of C. Tiles spill over the diagonal, and over C's edges up to a whole vector, where they
    /// add the products of whatever follows P's last column. Parts take strips of C's columns, so threads may share the work without changing a bit.
    /// </summary>
    [MethodImpl(Jit.Kernel)]
    public static void AddLower<T>(T* panel, int depth, nint panelStride, int size, T* matrix, nint stride, int part = 0, int parts = 1)
        where T : unmanaged
    {
        // A strip of P's columns stays in the first-level cache while the tiles move down it.
        var width = Vector512<T>.Count;
        for (var column = 4 * width * part; column < size; column += 4 * width * parts)
        {
            for (var row = column; row < size; row += TileRows)
            {
                var vectors = Math.Min(4, (Math.Min(row + TileRows, size) - column + width - 1) / width);
                Strip(panel + row, panel + column, vectors, depth, panelStride, matrix + row * stride + column, stride);
            }
        }
    }

    /// <summary>C += LᵀR for two panels of one stride, with the same spill over C's edges.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Add<T>(
        T* left,
        int rows,
        T* right,
        int columns,
        int depth,
        nint panelStride,
        T* matrix,
        nint stride,
        int part = 0,
        int parts = 1
    )
        where T : unmanaged
    {
        var width = Vector512<T>.Count;
        for (var column = 4 * width * part; column < columns; column += 4 * width * parts)
        {
            for (var row = 0; row < rows; row += TileRows)
                Strip(
                    left + row,
                    right + column,
                    Math.Min(4, (columns - column + width - 1) / width),
                    depth,
                    panelStride,
                    matrix + row * stride + column,
                    stride
                );
        }
    }

    [MethodImpl(Jit.Inline)]
    private static void Strip<T>(T* left, T* right, int vectors, int depth, nint panelStride, T* tile, nint stride)
        where T : unmanaged
    {
        if (Avx512F.IsSupported && vectors == 4)
        {
            WideTile(left, right, depth, panelStride, tile, stride);
            return;
        }
        for (var at = 0; at < vectors * Vector512<T>.Count; at += Vector512<T>.Count)
            NarrowTile(left, right + at, depth, panelStride, tile + at, stride);
    }

    /// <summary>24 accumulators, for the 32 registers of AVX-512.</summary>
    [MethodImpl(Jit.Kernel)]
    private static void WideTile<T>(T* left, T* right, int depth, nint panelStride, T* tile, nint stride)
        where T : unmanaged
    {
        Vector512<T> a0 = default,
            a1 = default,
            a2 = default,
            a3 = default,
            b0 = default,
            b1 = default,
            b2 = default,
            b3 = default;
        Vector512<T> c0 = default,
            c1 = default,
            c2 = default,
            c3 = default,
            d0 = default,
            d1 = default,
            d2 = default,
            d3 = default;
        Vector512<T> e0 = default,
            e1 = default,
            e2 = default,
            e3 = default,
            f0 = default,
            f1 = default,
            f2 = default,
            f3 = default;
        for (; depth > 0; depth--, left += panelStride, right += panelStride)
        {
            var r0 = Vector512.Load(right);
            var r1 = Vector512.Load(right + Vector512<T>.Count);
            var r2 = Vector512.Load(right + 2 * Vector512<T>.Count);
            var r3 = Vector512.Load(right + 3 * Vector512<T>.Count);
            var l = Vector512.Create(left[0]);
            a0 = Simd.MultiplyAdd(l, r0, a0);
            a1 = Simd.MultiplyAdd(l, r1, a1);
            a2 = Simd.MultiplyAdd(l, r2, a2);
            a3 = Simd.MultiplyAdd(l, r3, a3);
            l = Vector512.Create(left[1]);
            b0 = Simd.MultiplyAdd(l, r0, b0);
            b1 = Simd.MultiplyAdd(l, r1, b1);
            b2 = Simd.MultiplyAdd(l, r2, b2);
            b3 = Simd.MultiplyAdd(l, r3, b3);
            l = Vector512.Create(left[2]);
            c0 = Simd.MultiplyAdd(l, r0, c0);
            c1 = Simd.MultiplyAdd(l, r1, c1);
            c2 = Simd.MultiplyAdd(l, r2, c2);
            c3 = Simd.MultiplyAdd(l, r3, c3);
            l = Vector512.Create(left[3]);
            d0 = Simd.MultiplyAdd(l, r0, d0);
            d1 = Simd.MultiplyAdd(l, r1, d1);
            d2 = Simd.MultiplyAdd(l, r2, d2);
            d3 = Simd.MultiplyAdd(l, r3, d3);
            l = Vector512.Create(left[4]);
            e0 = Simd.MultiplyAdd(l, r0, e0);
            e1 = Simd.MultiplyAdd(l, r1, e1);
            e2 = Simd.MultiplyAdd(l, r2, e2);
            e3 = Simd.MultiplyAdd(l, r3, e3);
            l = Vector512.Create(left[5]);
            f0 = Simd.MultiplyAdd(l, r0, f0);
            f1 = Simd.MultiplyAdd(l, r1, f1);
            f2 = Simd.MultiplyAdd(l, r2, f2);
            f3 = Simd.MultiplyAdd(l, r3, f3);
        }
        AddFour(tile, a0, a1, a2, a3);
        AddFour(tile + stride, b0, b1, b2, b3);
        AddFour(tile + 2 * stride, c0, c1, c2, c3);
        AddFour(tile + 3 * stride, d0, d1, d2, d3);
        AddFour(tile + 4 * stride, e0, e1, e2, e3);
        AddFour(tile + 5 * stride, f0, f1, f2, f3);
    }

    /// <summary>Six accumulators, which still fit when each takes two of AVX2's 16 registers.</summary>
    [MethodImpl(Jit.Kernel)]
    private static void NarrowTile<T>(T* left, T* right, int depth, nint panelStride, T* tile, nint stride)
        where T : unmanaged
    {
        Vector512<T> a = default,
            b = default,
            c = default,
            d = default,
            e = default,
            f = default;
        for (var row = 0; row < TileRows; row++)
            Simd.Prefetch(tile + row * stride);
        for (; depth > 0; depth--, left += panelStride, right += panelStride)
        {
            var r = Vector512.Load(right);
            a = Simd.MultiplyAdd(Vector512.Create(left[0]), r, a);
            b = Simd.MultiplyAdd(Vector512.Create(left[1]), r, b);
            c = Simd.MultiplyAdd(Vector512.Create(left[2]), r, c);
            d = Simd.MultiplyAdd(Vector512.Create(left[3]), r, d);
            e = Simd.MultiplyAdd(Vector512.Create(left[4]), r, e);
            f = Simd.MultiplyAdd(Vector512.Create(left[5]), r, f);
        }
        Add(tile, a);
        Add(tile + stride, b);
        Add(tile + 2 * stride, c);
        Add(tile + 3 * stride, d);
        Add(tile + 4 * stride, e);
        Add(tile + 5 * stride, f);
    }

    [MethodImpl(Jit.Inline)]
    private static void AddFour<T>(T* row, Vector512<T> first, Vector512<T> second, Vector512<T> third, Vector512<T> fourth)
        where T : unmanaged
    {
        Add(row, first);
        Add(row + Vector512<T>.Count, second);
        Add(row + 2 * Vector512<T>.Count, third);
        Add(row + 3 * Vector512<T>.Count, fourth);
    }

    [MethodImpl(Jit.Inline)]
    private static void Add<T>(T* target, Vector512<T> sum)
        where T : unmanaged => (Vector512.Load(target) + sum).Store(target);
}
