namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>A = UᵀU in place, on the upper triangle of a row-major matrix.</summary>
internal static unsafe class Cholesky
{
    /// <summary>A pivot that rounding has taken below this share of its diagonal entry is raised to it.</summary>
    private const double LeastPivot = 1e-14;

    /// <summary>The distance between rows that suits a matrix of this size: whole vectors, and an odd number of them.</summary>
    public static int StrideFor(int size) => Simd.RoundUp(size) | Simd.Width;

    public static void Factor(Span<double> matrix, int size, int stride)
    {
        Lengths.Require(stride, Simd.RoundUp(size));
        fixed (double* first = matrix[..(size * stride)])
            Factor(first, size, stride, new int[size], new double[size]);
    }

    /// <summary>x ← A⁻¹x</summary>
    public static void Solve(ReadOnlySpan<double> factor, int stride, Span<double> x)
    {
        Lengths.Require(stride, x.Length);
        fixed (
            double* first = factor[..(x.Length * stride)],
                values = x
        )
            Solve(first, x.Length, stride, values);
    }

    /// <summary>Turns the factor into that of A without one row and column, by Givens rotations.</summary>
    public static void Remove(Span<double> factor, int size, int stride, int index)
    {
        Lengths.Require(stride, size);
        fixed (double* first = factor[..(size * stride)])
            Remove(first, size, stride, index);
    }

    [MethodImpl(Jit.Hot)]
    private static void Factor(double* matrix, int size, nint stride, int[] rows, double[] amounts)
    {
        for (var i = 0; i < size; i++)
        {
            // Row i less its share of each row above, from the start of the vector that holds the diagonal.
            double* row = matrix + i * stride;
            var (diagonal, first) = (row[i], i & ~7);
            for (var above = 0; above < i; above++)
                (rows[above], amounts[above]) = (above, -matrix[above * stride + i]);
            SymmetricMatrix.AddRows(matrix + first, stride, rows, amounts, i, row + first, Simd.RoundUp(size - first));
            row[i] = Math.Max(row[i], LeastPivot * diagonal);
            var rest = new Span<double>(row + i, size - i);
            Vectors.Scale(1 / Math.Sqrt(row[i]), rest, rest);
        }
    }

    [MethodImpl(Jit.Hot)]
    private static void Solve(double* factor, int size, nint stride, double* x)
    {
        for (var i = 0; i < size; i++)
            Vectors.AddScaled(-(x[i] /= factor[i * stride + i]), factor + i * stride + i + 1, x + i + 1, size - i - 1);
        for (var i = size - 1; i >= 0; i--)
            x[i] = (x[i] - Vectors.Dot(factor + i * stride + i + 1, x + i + 1, size - i - 1)) / factor[i * stride + i];
    }

    [MethodImpl(Jit.Hot)]
    private static void Remove(double* factor, int size, nint stride, int index)
    {
        for (var i = 0; i < size; i++)
        {
            var from = Math.Max(i, index + 1);
            new Span<double>(factor + i * stride + from, size - from).CopyTo(new(factor + i * stride + from - 1, size - from));
        }
        for (var i = index; i < size - 1; i++)
        {
            double* upper = factor + i * stride,
                lower = upper + stride;
            var norm = Math.Sqrt(upper[i] * upper[i] + lower[i] * lower[i]);
            double cosine = upper[i] / norm,
                sine = lower[i] / norm;
            for (var j = i; j < size - 1; j++)
                (upper[j], lower[j]) = (cosine * upper[j] + sine * lower[j], cosine * lower[j] - sine * upper[j]);
        }
    }
}
