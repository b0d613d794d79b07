using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>
/// Adds up the held-out rows' loss during a pass, so that no few rows can decide it. A <see cref="MarginRange">wild</see> row counts
/// for no more than the loss that all but a few rows stay below. Which rows are wild is known only at the end, so each lane holds
/// back those that lie furthest out.
/// </summary>
internal sealed class HeldOutPass(WorkingSet set, double[] point, int lanes)
{
    private readonly MarginRange _range = new(set, point);
    private readonly Tally?[] _lanes = new Tally?[lanes];

    [MethodImpl(Jit.Hot)]
    public void Add(RowChunks chunk, in LossChunk rows, Span<double> scratch)
    {
        var (tally, byClass) = (_lanes[chunk.Lane] ??= new Tally(_range.Few), set.Problem.HeldOutClassWeights);
        ReadOnlySpan<double> training = chunk.Weights,
            heldOut = chunk.HeldOutWeights;
        var buckets = chunk.Buckets;
        (set.Problem.Loss as OutputsLoss)?.Discount(rows, heldOut);
        _range.Measure(rows, chunk.Offsets, scratch);
        tally.Sums[^1] += Vectors.Dot(training, scratch);
        for (var i = 0; i < rows.Count; i++)
        {
            var weight = byClass is null ? heldOut[i] : heldOut[i] * byClass[(int)rows.Labels[i]];
            if (weight + training[i] == 0)
                continue;
            var row = new RankedRow(scratch[i], weight, rows.Values[i], buckets[i] % Split.BucketsPerPart);
            tally.Count(row.Size > tally.Furthest.Least ? tally.Furthest.Offer(row) : row);
            if (row.Loss > tally.Worst.Least)
                tally.Worst.Offer(new RankedRow(row.Loss));
        }
    }

    /// <summary>The loss over all lanes and ranks.</summary>
    public HeldOutLoss Total()
    {
        var total = _lanes[0] ?? new Tally(_range.Few);
        foreach (var lane in _lanes.AsSpan(1))
        {
            if (lane is not null)
                total.Absorb(lane.Sums, lane.Furthest.Rows, lane.Worst.Rows);
        }

        if (set.Problem.Source.Cluster is { } cluster)
            total = total.OverRanks(cluster);
        var wildFrom = MarginRange.WildFrom(total.Furthest);
        foreach (var row in total.Furthest.Rows)
            total.Count(row.Size > wildFrom ? row with { Loss = Math.Min(row.Loss, total.Worst.Least) } : row);
        var variance = total.Sums[^1] / set.Problem.Statistics.TotalWeight;
        return new HeldOutLoss(total.Sums[..Split.BucketsPerPart], total.Sums[Split.BucketsPerPart..^1])
        {
            Ordinary = total.Worst.Least,
            VarianceInflation = variance > 0 ? Math.Max(1, _range.UncorrelatedVariance / variance) : 1,
        };
    }

    private sealed class Tally(int few)
    {
        /// <summary>Each bucket's weight, and then each one's loss, without the rows that are held back. Last, the training rows' squared distances.</summary>
        public double[] Sums { get; } = new double[2 * Split.BucketsPerPart + 1];

        public LargestRows Furthest { get; } = new(few);

        public LargestRows Worst { get; } = new(few);

        [MethodImpl(Jit.Inline)]
        public void Count(RankedRow row)
        {
            Sums[row.Bucket] += row.HeldOutWeight;
            Sums[Split.BucketsPerPart + row.Bucket] += row.HeldOutWeight * row.Loss;
        }

        public void Absorb(ReadOnlySpan<double> sums, ReadOnlySpan<RankedRow> furthest, ReadOnlySpan<RankedRow> worst)
        {
            Vectors.AddScaled(1, sums, Sums);
            foreach (var row in furthest)
                Count(Furthest.Offer(row));
            foreach (var row in worst)
                Worst.Offer(row);
        }

        public Tally OverRanks(Cluster cluster)
        {
            var total = new Tally(few);
            foreach (
                var bytes in cluster.Share([
                    .. MemoryMarshal.AsBytes(Sums.AsSpan()),
                    .. MemoryMarshal.AsBytes(Furthest.Rows),
                    .. MemoryMarshal.AsBytes(Worst.Rows),
                ])
            )
            {
                var rows = MemoryMarshal.Cast<byte, RankedRow>(bytes.AsSpan(sizeof(double) * Sums.Length));
                total.Absorb(MemoryMarshal.Cast<byte, double>(bytes.AsSpan())[..Sums.Length], rows[..few], rows[few..]);
            }

            return total;
        }
    }
}
