using System.Numerics;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Loops over a row-major symmetric matrix whose rows are padded to whole vectors.</summary>
internal static unsafe class SymmetricMatrix
{
    /// <summary>
    /// Copies the lower triangle onto the upper, and zeros the padding. Each of <paramref name="parts"/> callers does its own rows.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public static void Mirror<T>(T* matrix, int size, nint stride, int part, int parts)
        where T : unmanaged
    {
        const int Tile = 16;
        for (var first = part * Tile; first < size; first += parts * Tile)
        {
            var end = Math.Min(first + Tile, size);
            for (var firstColumn = first; firstColumn < size; firstColumn += Tile)
            {
                var endColumn = Math.Min(firstColumn + Tile, size);
                for (nint row = first; row < end; row++)
                {
                    var column = Math.Max(firstColumn, row + 1);
                    for (T* from = matrix + column * stride + row, to = matrix + row * stride; column < endColumn; column++, from += stride)
                        to[column] = *from;
                }
            }
            for (nint row = first; row < end; row++)
            {
                for (nint column = size; column < stride; column++)
                    matrix[row * stride + column] = default;
            }
        }
    }

    /// <summary>sum += Σ amountsᵢ·matrix[rowsᵢ]. Four rows at a time share each load and store of the sum.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void AddRows<T>(T* matrix, nint stride, int[] rows, double[] amounts, int count, double* sum, int length)
        where T : unmanaged, INumberBase<T>
    {
        var i = 0;
        for (; i + 4 <= count; i += 4)
        {
            T* a = matrix + rows[i] * stride,
                b = matrix + rows[i + 1] * stride,
                c = matrix + rows[i + 2] * stride,
                d = matrix + rows[i + 3] * stride;
            Vector512<double> first = Vector512.Create(amounts[i]),
                second = Vector512.Create(amounts[i + 1]);
            Vector512<double> third = Vector512.Create(amounts[i + 2]),
                fourth = Vector512.Create(amounts[i + 3]);
            for (nint j = 0; j < length; j += Simd.Width)
            {
                var total = Simd.MultiplyAdd(first, Simd.LoadDoubles(a + j), Vector512.Load(sum + j));
                total = Simd.MultiplyAdd(second, Simd.LoadDoubles(b + j), total);
                total = Simd.MultiplyAdd(third, Simd.LoadDoubles(c + j), total);
                Simd.MultiplyAdd(fourth, Simd.LoadDoubles(d + j), total).Store(sum + j);
            }
        }
        for (; i < count; i++)
            Vectors.AddScaled(amounts[i], matrix + rows[i] * stride, sum, length);
    }

    /// <summary>
    /// Adds to the lower triangle what a row's sparse part contributes to its outer product. The row is
    /// <paramref name="dense"/>, padded with zeros to whole vectors, followed by scale·values at the rising <paramref name="places"/>.
    /// </summary>
    [MethodImpl(Jit.Kernel)]
    public static void AddSparseOuterProduct<T>(
        T* dense,
        int denseCount,
        int* places,
        double* values,
        int count,
        double scale,
        T* matrix,
        nint stride
    )
        where T : unmanaged, INumberBase<T>
    {
        // The scaled values overwrite the given ones from the front, in the matrix's own type.
        var scaled = (T*)values;
        for (nint i = 0; i < count; i++)
        {
            var value = scaled[i] = Vectors.FromDouble<T>(scale * values[i]);
            var row = matrix + places[i] * stride;
            for (nint j = 0; j < denseCount; j += Vector512<T>.Count)
            {
                Simd.MultiplyAdd(Vector512.Create(value), Vector512.Load(dense + j), Vector512.Load(row + j)).Store(row + j);
            }
            for (nint other = 0; other <= i; other++)
                row[(uint)places[other]] += value * scaled[other];
        }
    }

    /// <summary>target = scale·source in the target's type, padded with zeros to a multiple of eight.</summary>
    [MethodImpl(Jit.Inline)]
    public static void ScaleInto<T>(double scale, double* source, T* target, int count)
        where T : unmanaged
    {
        for (var i = 0; i < count; i += Simd.Width)
        {
            var scaled = Vector512.Load(source + i) * scale;
            if (i + Simd.Width > count)
                scaled &= Simd.FirstElements(count - i);
            if (typeof(T) == typeof(double))
                scaled.Store((double*)target + i);
            else
                Vector256.Narrow(scaled.GetLower(), scaled.GetUpper()).Store((float*)target + i);
        }
    }
}
