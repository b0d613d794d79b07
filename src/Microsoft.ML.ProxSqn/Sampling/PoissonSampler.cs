using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>
/// A sample that is drawn while a pass goes by. Each row is taken or left on its own, by a chance of its own, so the order of
/// the rows does not matter and no process needs to know the others' rows. Taken rows are copied, and thinned if they outgrow their
/// memory.
/// </summary>
/// <param name="source">The rows.</param>
/// <param name="classes">The number of classes, or 0, which other ranks' labels are held to.</param>
/// <param name="labelWidth">The doubles of a label.</param>
/// <param name="seed">Decides which rows.</param>
/// <param name="mostBytes">The memory for the whole sample.</param>
internal sealed class PoissonSampler(RowSource source, int classes, int labelWidth, ulong seed, long mostBytes)
{
    /// <summary>The share of its rows that a lane keeps when it is full.</summary>
    private const double Thinning = 0.8;

    private readonly ulong _seed = SplitMix.At(seed, source.Cluster?.Rank ?? 0);
    private Lane[] _lanes = [];

    public void Begin(int lanes)
    {
        _lanes = new Lane[lanes];
        for (var lane = 0; lane < lanes; lane++)
            _lanes[lane] = new Lane(source, SplitMix.At(_seed, -2 - lane), mostBytes / lanes / (source.Cluster?.Size ?? 1));
    }

    /// <summary>Takes each row of the chunk with the chance <paramref name="rows"/>·share, and weights it by one over that chance.</summary>
    public void Offer(RowChunks chunk, ReadOnlySpan<double> shares, double rows) => _lanes[chunk.Lane].Offer(chunk, shares, rows, _seed);

    /// <summary>Ends a lane's run of chunks.</summary>
    public void Flush(int lane) => _lanes[lane].Flush();

    /// <summary>The rows that all processes took, the same on each of them unless they are to stay where they are.</summary>
    public RowSource Finish(bool staysSharded = false)
    {
        var blocks = new MemoryBlocks(source.Resources);
        foreach (var lane in _lanes)
        {
            lane.Flush();
            foreach (var block in lane.Blocks.Blocks)
                blocks.Add(block);
        }
        if (staysSharded)
            return new(source.Resources, blocks, blocks.Totals.OverRanks(source.Cluster!), new ColumnMap(source.Width), source.Cluster)
            {
                Policy = source.Policy,
            };
        return AsSource(source, source.Cluster is { } cluster ? Gather(cluster, blocks) : blocks);
    }

    private static RowSource AsSource(RowSource source, MemoryBlocks blocks) =>
        new(source.Resources, blocks, blocks.Totals, new ColumnMap(source.Width));

    /// <summary>Trades this rank's blocks for those of all ranks.</summary>
    private MemoryBlocks Gather(Cluster cluster, MemoryBlocks own)
    {
        var lengths = cluster.ShareLengths(own.Blocks.Sum(block => (long)block.Size));
        using var bytes = source.Resources.Arena.Zeros<byte>(lengths.Sum());
        var rest = bytes.Span[(int)lengths.Take(cluster.Rank).Sum()..];
        foreach (var block in own.Blocks)
        {
            block.Bytes.CopyTo(rest);
            rest = rest[block.Size..];
        }
        own.Dispose();
        cluster.Sum(MemoryMarshal.Cast<byte, long>(bytes.Span));

        var all = new MemoryBlocks(source.Resources);
        for (rest = bytes.Span; !rest.IsEmpty; rest = rest[all.Blocks[^1].Size..])
            all.Add(ReceivedBlock.Read(rest, source.Width, classes, source.Resources.Arena, labelWidth));
        return all;
    }

    private sealed class Lane(RowSource source, ulong seed, long mostBytes)
    {
        private RowBuffer? _buffer;
        private double _rate = 1;
        private int _thinnings;

        public MemoryBlocks Blocks { get; private set; } = new(source.Resources);

        public void Offer(RowChunks chunk, ReadOnlySpan<double> shares, double rows, ulong rowSeed)
        {
            Take(chunk, shares, rows, _rate, rowSeed);
            while (Blocks.Totals.Bytes > mostBytes)
                Thin();
        }

        public void Flush()
        {
            for (Pack(); Blocks.Totals.Bytes > mostBytes;)
                Thin();
            _buffer?.Dispose();
            _buffer = null;
        }

        [MethodImpl(Jit.Hot)]
        private void Take(RowChunks chunk, ReadOnlySpan<double> shares, double rows, double rate, ulong rowSeed)
        {
            var keepsFolds = source.Split is null && !chunk.Buckets.IsEmpty;
            _buffer ??= new RowBuffer(
                source.Resources.Arena,
                source.Width,
                BlockParts.Weights
                    | BlockParts.Inflation
                    | RowBlock.LabelsOf(chunk.LabelWidth)
                    | (chunk.Offsets.IsEmpty ? 0 : BlockParts.Offsets)
                    | (keepsFolds ? BlockParts.Folds : 0)
            );

            Span<int> taken = stackalloc int[RowChunks.MostRows];
            var count = 0;
            for (var i = 0; i < chunk.Count; i++)
            {
                taken[count] = i;
                count += SplitMix.UniformAt(rowSeed, chunk.FirstRow + i) < rows * rate * shares[i] ? 1 : 0;
            }
            foreach (var i in taken[..count])
            {
                chunk.CopyRow(i, Math.Max(1, 1 / (rows * rate * shares[i])), _buffer);
                if (keepsFolds)
                    _buffer.SetKey(chunk.Buckets[i]);
                if (_buffer.IsFull)
                    Pack();
            }
        }

        private void Pack()
        {
            if (_buffer?.Pack() is not { } block)
                return;

            // A row's bucket came along as its key.
            for (var row = 0; row < block.Keys.Length; row++)
                block.Buckets[row] = (ushort)block.Keys[row];
            Blocks.Add(block);
        }

        private void Thin()
        {
            Pack();
            using var full = AsSource(source, Blocks);
            (Blocks, _rate) = (new MemoryBlocks(source.Resources), _rate * Thinning);
            var (even, rowSeed) = (Enumerable.Repeat(1.0, RowChunks.MostRows).ToArray(), SplitMix.At(seed, _thinnings++));
            full.Sweep(
                1,
                1,
                chunks =>
                {
                    while (chunks.MoveNext())
                        Take(chunks, even, 1, Thinning, rowSeed);
                }
            );
            Pack();
        }
    }
}
