using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>Column statistics of rows that will not stay in memory, taken as they are first read, which saves a pass over them.</summary>
internal sealed class StreamStatistics : IBlockStore
{
    private readonly StatisticsPass _pass;
    private readonly RowSource _source;
    private RowBlock? _block;
    private long _rows;

    /// <param name="resources">The fit's threads and memory.</param>
    /// <param name="width">The number of columns.</param>
    /// <param name="classes">The number of classes, or 0.</param>
    /// <param name="layout">How a vector label is stored.</param>
    /// <param name="first">The rows so far. They set the shifts that the moments are taken about, and must still be added.</param>
    public StreamStatistics(Resources resources, int width, int classes, LabelLayout layout, IEnumerable<RowBlock> first)
    {
        _pass = new StatisticsPass(resources, width, classes, layout, hasDense: true, seed: 0);
        _source = new RowSource(resources, this, new RowTotals { DenseValues = 1 }, new ColumnMap(width));
        foreach (var block in first)
            Add(block);
        _pass.Finish(null);
        _rows = 0;
    }

    public int BlockCount => 1;

    public bool IsSequential => true;

    public void Add(RowBlock block)
    {
        (_block, block.FirstRow) = (block, _rows);
        _rows += block.Count;
        _pass.Add(_source);
    }

    /// <summary>The statistics, or null if a column lay so far from its shift that they must be measured again.</summary>
    public ColumnStatistics? Finish() => _pass.Finish(null) is (var statistics, true) ? statistics : null;

    public void Visit(int lanes, Action<int, IEnumerable<RowBlock>> visit) => visit(0, [_block!]);

    public void Dispose() => _pass.Dispose();
}
