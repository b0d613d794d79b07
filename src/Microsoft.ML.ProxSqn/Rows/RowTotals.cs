namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>The size of a set of blocks, from which costs are estimated.</summary>
internal sealed class RowTotals
{
    public long Rows { get; set; }

    public long DenseValues { get; set; }

    public long SparseValues { get; set; }

    public long Bytes { get; set; }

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
            ? 5.0 * Rows + 0.1 * DenseValues + 0.8 * SparseValues
            : Rows * (10 + 1.5 * stride) + (DenseValues + SparseValues) * (1 + 0.08 * stride);
}
