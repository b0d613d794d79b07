using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>The size of a set of blocks, from which costs are estimated.</summary>
internal sealed class RowTotals
{
    /// <summary>Measured nanoseconds with one output: for a row's loss, and for each dense and each sparse value.</summary>
    private const double RowCost = 5,
        DenseValueCost = 0.1,
        SparseValueCost = 0.8;

    /// <summary>The same with several: for a row and each of its classes, and for a value and each of its classes.</summary>
    private const double ClassRowCost = 10,
        ClassCost = 1.5,
        ClassValueCost = 1,
        ClassProductCost = 0.08;

    public long Rows { get; set; }

    public long DenseValues { get; set; }

    public long SparseValues { get; set; }

    public long Bytes { get; set; }

    public bool IsSparse => SparseValues > DenseValues;

    /// <summary>The number of rows, padded to whole vectors.</summary>
    public int Height => Simd.RoundUp((int)Math.Min(Rows, int.MaxValue - Simd.Width));

    /// <summary>The totals of all ranks, in one round that also sums <paramref name="more"/>.</summary>
    public RowTotals OverRanks(Cluster cluster, Span<double> more = default)
    {
        double[] sums = [Rows, DenseValues, SparseValues, Bytes, .. more];
        cluster.Sum(sums);
        sums.AsSpan(4).CopyTo(more);
        return new RowTotals
        {
            Rows = (long)sums[0],
            DenseValues = (long)sums[1],
            SparseValues = (long)sums[2],
            Bytes = (long)sums[3],
        };
    }

    public void Add(RowBlock block)
    {
        Rows += block.Count;
        Bytes += block.Footprint;
        if (block.Has(BlockParts.Sparse))
            SparseValues += block.ValueCount;
        else
            DenseValues += block.ValueCount;
    }

    /// <summary>
    /// Roughly the nanoseconds that one thread takes for a gradient over these rows, with <paramref name="stride"/> outputs a row.
    /// </summary>
    public double PassCost(int stride) =>
        stride == 1
            ? RowCost * Rows + DenseValueCost * DenseValues + SparseValueCost * SparseValues
            : Rows * (ClassRowCost + ClassCost * stride) + (DenseValues + SparseValues) * (ClassValueCost + ClassProductCost * stride);
}
