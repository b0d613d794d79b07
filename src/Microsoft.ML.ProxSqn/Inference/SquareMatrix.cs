using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>A symmetric matrix over a working set's coordinates.</summary>
internal sealed class SquareMatrix(int size)
{
    private readonly double[] _entries = new double[size * size];

    public int Size => size;

    /// <summary>All entries, row by row.</summary>
    public Span<double> Entries => _entries;

    public double this[int i, int j] => _entries[i * size + j];

    /// <summary>The matrix with this lower triangle.</summary>
    [MethodImpl(Jit.Hot)]
    public static SquareMatrix Of(int size, Func<int, int, double> lower)
    {
        var matrix = new SquareMatrix(size);
        for (var i = 0; i < size; i++)
        {
            for (var j = 0; j <= i; j++)
                matrix._entries[i * size + j] = matrix._entries[j * size + i] = lower(i, j);
        }
        return matrix;
    }

    /// <summary>vᵀAv</summary>
    [MethodImpl(Jit.Hot)]
    public double Along(double[] v)
    {
        double sum = 0;
        for (var i = 0; i < size; i++)
            sum += v[i] == 0 ? 0 : v[i] * (2 * Vectors.Dot(_entries.AsSpan(i * size, i), v) + v[i] * this[i, i]);
        return sum;
    }
}
