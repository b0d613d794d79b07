using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>
/// A sample that is drawn while a pass goes by. Each row is taken or left on its own, by a chance of its own, so the order of
/// the rows does not matter and no process needs to know the others' rows. Taken rows are copied.
/// </summary>
internal sealed class PoissonSampler(RowSource source, int classes, ulong seed, long mostBytes)
{
    private readonly ulong _seed = SplitMix.At(seed, source.Cluster?.Rank ?? 0);
    private readonly List<RowBlock>?[] _lanes = new List<RowBlock>?[Resources.MostLanes];
    private readonly RowBuffer?[] _buffers = new RowBuffer?[Resources.MostLanes];
    private long _bytes;

    /// <summary>
    /// Takes each row of the chunk with the chance <paramref name="rows"/>·share, and weights it by one over that chance.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public void Offer(RowChunks chunk, ReadOnlySpan<double> shares, double rows)
    {
        var buffer = _buffers[chunk.Lane] ??= new RowBuffer(
            source.Resources.Arena,
            source.Width,
            BlockParts.Weights | BlockParts.Inflation | (chunk.Offsets.IsEmpty ? 0 : BlockParts.Offsets)
        );
        Span<int> taken = stackalloc int[RowChunks.MostRows];
        var count = 0;
        for (var i = 0; i < chunk.Count; i++)
        {
            taken[count] = i;
            count += SplitMix.UniformAt(_seed, chunk.FirstRow + i) < rows * shares[i] ? 1 : 0;
        }
        for (var next = 0; next < count; next++)
        {
            chunk.CopyRow(taken[next], Math.Max(1, 1 / (rows * shares[taken[next]])), buffer);
            if (buffer.IsFull)
                Keep(chunk.Lane, buffer.Pack());
        }
    }

    /// <summary>Ends a lane's run of chunks.</summary>
    public void Flush(int lane)
    {
        using var buffer = _buffers[lane];
        _buffers[lane] = null;
        Keep(lane, buffer?.Pack());
    }

    /// <summary>The rows that all processes took, the same on each of them. Null if they came to more than the memory allowed.</summary>
    public RowSource? Finish()
    {
        for (var lane = 0; lane < _buffers.Length; lane++)
            Flush(lane);

        var blocks = new MemoryBlocks(source.Resources);
        foreach (var lane in _lanes)
        {
            foreach (var block in lane ?? [])
                blocks.Add(block);
        }

        var fits = _bytes <= mostBytes;
        if (source.Cluster is { } cluster)
            fits = Gather(cluster, ref blocks, fits);
        if (fits)
            return new RowSource(source.Resources, blocks, blocks.Totals, new ColumnMap(source.Width));
        blocks.Dispose();
        return null;
    }

    /// <summary>Replaces this rank's blocks with those of all ranks, unless they are incomplete somewhere or too large together.</summary>
    private bool Gather(Cluster cluster, ref MemoryBlocks blocks, bool isComplete)
    {
        var lengths = cluster.ShareLengths(isComplete ? blocks.Blocks.Sum(block => (long)block.Size) : mostBytes + 1);
        var total = lengths.Sum();
        if (total > mostBytes)
            return false;

        using var bytes = source.Resources.Arena.Zeros<byte>(total);
        var all = bytes.Span;
        var rest = all[(int)lengths.Take(cluster.Rank).Sum()..];
        foreach (var block in blocks.Blocks)
        {
            block.Bytes.CopyTo(rest);
            rest = rest[block.Size..];
        }
        blocks.Dispose();
        cluster.Sum(MemoryMarshal.Cast<byte, long>(all));

        blocks = new MemoryBlocks(source.Resources);
        for (rest = all; !rest.IsEmpty; rest = rest[blocks.Blocks[^1].Size..])
            blocks.Add(ReceivedBlock.Read(rest, source.Width, classes, source.Resources.Arena));
        return true;
    }

    private void Keep(int lane, RowBlock? block)
    {
        if (block is null)
            return;
        if (Interlocked.Add(ref _bytes, block.Footprint) <= mostBytes)
            (_lanes[lane] ??= []).Add(block);
        else
            block.Dispose();
    }
}
