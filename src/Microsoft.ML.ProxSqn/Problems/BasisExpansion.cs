using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Problems;

/// <summary>Adds the margins of some weights on an <see cref="BasisExpansion"/>'s columns. Lanes may call at once.</summary>
internal interface IExpandedMargins : IDisposable
{
    void Add(in RowMatrix rows, Span<double> margins);
}

/// <summary>
/// Columns that are functions of a row, and are never stored. They follow the stored ones. The solver knows columns only by their statistics,
/// by margins and by sums over rows, so this is all that it takes.
/// </summary>
internal abstract class BasisExpansion
{
    /// <summary>The number of columns, the stored ones included.</summary>
    public abstract int Width { get; }

    /// <summary>The most zeros that a working set takes in for each weight. Where columns are much alike, few of the eager ones end up with a weight.</summary>
    public abstract double MostGrowth { get; }

    /// <summary>Roughly the nanoseconds that it adds to a pass over so many rows.</summary>
    public abstract double PassCost(long rows, int stride);

    /// <summary>The statistics of all columns, given those of the stored ones. It takes a pass.</summary>
    public abstract ColumnStatistics Extend(ColumnStatistics stored, RowSource rows);

    public abstract IExpandedMargins MarginsOf(List<Weight> weights, int stride, Arena arena);

    /// <summary>The length of the tally from which its columns' sums follow.</summary>
    public abstract int TallyLength(int stride);

    /// <summary>Adds rows to a tally, each with its weighted coefficients.</summary>
    public abstract void Tally(in RowMatrix rows, ReadOnlySpan<double> coefficients, int stride, Span<double> tally);

    /// <summary>Writes its columns' sums into their places among those of all columns.</summary>
    public abstract void Expand(ReadOnlySpan<double> tally, int stride, Span<double> sums);

    /// <summary>Writes the up to eight columns that differ least from one, and gives their number.</summary>
    public abstract int NeighborsOf(int column, Span<int> neighbors);
}
