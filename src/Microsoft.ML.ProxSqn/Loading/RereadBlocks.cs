using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>Blocks that are made anew from the user's view for every pass, and checked against those of the first read.</summary>
internal sealed class RereadBlocks(IBlockReader reader, long rows, List<uint> checksums) : IBlockStore
{
    public int BlockCount => checksums.Count;

    public bool IsSequential => true;

    public void Visit(int lanes, Action<int, IEnumerable<RowBlock>> visit)
    {
        var (index, seen, isSame) = (0, 0L, true);
        reader.Read(block =>
        {
            using (block)
            {
                block.FirstRow = seen;
                seen += block.Count;
                if (seen > rows)
                    throw Changed($"more than the {rows:N0} usable rows of the first");

                // The solver's buffers are laid out for the first read's blocks, so it must not see any other.
                isSame = isSame && index < checksums.Count && block.Checksum(0) == checksums[index];
                if (isSame)
                    visit(index++ % lanes, [block]);
            }
        });
        if (seen != rows)
            throw Changed($"{seen:N0} usable rows after {rows:N0}");
        if (!isSame)
            throw Changed("other values, or another order");
    }

    public void Dispose() { }

    private static InvalidOperationException Changed(string how) =>
        new(
            $"The data gave different rows on a second read: {how}. Make the source repeatable (give shuffles and samples a seed), "
                + "or have it read only once: leave SpillToDisk on with a writable SpillFolder, or raise MaximumMemoryInBytes."
        );
}
