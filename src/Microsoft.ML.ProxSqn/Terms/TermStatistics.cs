using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>The means and variances of a basis's columns. Codes, and terms that split off too few rows, count as constant and so never move.</summary>
internal static class TermStatistics
{
    /// <summary>The fewest rows on either side of a step or a corner.</summary>
    public const int LeastRows = 10;

    /// <summary>A line's variance below this share of its mean square is rounding.</summary>
    private const double Rounding = 1e-12;

    [MethodImpl(Jit.Hot)]
    public static ColumnStatistics Of(TermBasis basis, ColumnStatistics stored, RowSource rows)
    {
        var (statistics, length, arena) = (stored.WithWidth(basis.Width), basis.TallyLength(1), rows.Resources.Arena);
        if (stored.Rows == 0)
            return statistics;
        for (var column = basis.Book.Bytes; column < basis.Book.Width; column++)
            statistics.Set(column, stored, column);

        using var total = rows.Sum(2 * length + basis.Lines.Length, 1, (chunks, sums) => Add(basis, chunks, sums));
        using var counts = arena.Array<double>(basis.Width);
        var (means, variances) = (statistics.Means, statistics.Variances);
        basis.Expand(total.Span, 1, means);
        basis.Expand(total.Span[length..], 1, counts.Span);
        for (int line = 0, column = basis.Book.Width; line < basis.Lines.Length; line++, column++)
        {
            var (mean, square) = (means[column] /= stored.TotalWeight, total.Span[2 * length + line] / stored.TotalWeight);
            variances[column] = square - mean * mean > Rounding * square ? square - mean * mean : 0;
            (statistics.NonZeros[column], statistics.Fingerprints[column]) = (stored.Rows, mean);
        }
        foreach (var grid in basis.Grids)
        {
            for (var column = grid.FirstColumn; column < grid.FirstColumn + grid.Terms; column++)
            {
                var (share, count) = (means[column] /= stored.TotalWeight, counts.Span[column]);
                var least = !grid.IsPair && basis.IsPlain(grid, grid.Across.Sides[column - grid.FirstColumn]) ? 1 : LeastRows;
                variances[column] = count >= least && stored.Rows - count >= least && share is > 0 and < 1 ? share * (1 - share) : 0;
                (statistics.NonZeros[column], statistics.Fingerprints[column]) = ((float)count, share);
            }
        }
        return statistics;
    }

    /// <summary>A tally of the weights, one of the rows, and the lines' weighted squares.</summary>
    [MethodImpl(Jit.Hot)]
    private static void Add(TermBasis basis, RowChunks chunks, Span<double> sums)
    {
        Span<double> scratch = stackalloc double[RowChunks.MostRows];
        var length = basis.TallyLength(1);
        while (chunks.MoveNext())
        {
            var weights = chunks.Weights;
            for (var i = 0; i < weights.Length; i++)
                scratch[i] = weights[i] > 0 ? 1 : 0;
            basis.Tally(chunks.Rows, weights, 1, sums);
            basis.Tally(chunks.Rows, scratch, 1, sums[length..]);

            using var chunk = new CodedChunk(chunks.Rows, basis.Book);
            for (var line = 0; line < basis.Lines.Length; line++)
            {
                chunk.Line(basis.Lines[line], scratch);
                Vectors.Multiply(scratch[..weights.Length], scratch, scratch);
                sums[2 * length + line] += Vectors.Dot(weights, scratch);
            }
        }
    }
}
