using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Blocks held in memory: data that fits, and every sample.</summary>
internal sealed class MemoryBlocks(Resources resources) : IBlockStore
{
    private readonly List<RowBlock> _blocks = [];

    public IReadOnlyList<RowBlock> Blocks => _blocks;

    public int BlockCount => _blocks.Count;

    public RowTotals Totals { get; } = new();

    public void Add(RowBlock block)
    {
        block.FirstRow = Totals.Rows;
        Totals.Add(block);
        _blocks.Add(block);
    }

    public void Visit(int lanes, Action<int, IEnumerable<RowBlock>> visit) => resources.For(lanes, lane => visit(lane, Lane(lane, lanes)));

    public void Dispose()
    {
        foreach (var block in _blocks)
            block.Dispose();
        _blocks.Clear();
    }

    private IEnumerable<RowBlock> Lane(int lane, int lanes)
    {
        for (var b = lane; b < _blocks.Count; b += lanes)
            yield return _blocks[b];
    }
}
