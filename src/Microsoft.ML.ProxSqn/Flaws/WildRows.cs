using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Flaws;

/// <summary>Finds the few rows whose weight or offset overrules all others, by a gap among the largest.</summary>
internal sealed class WildRows(Problem problem, int lanes)
{
    private const int MostWild = 8,
        LeastRows = 3 * MostWild;

    /// <summary>The factors by which they must exceed the next. Sound weights and exposures often have heavy tails.</summary>
    private const double WeightGap = 100,
        OffsetGap = 10,
        ExposureGap = 30;

    /// <summary>A wild offset also lies so far from the mean: in the label's deviations, or else in the margin's own units.</summary>
    private const double LeastDistance = 10;

    private readonly Largest?[] _lanes = new Largest?[lanes];

    private bool HasExposures => problem.Loss.Domain is LabelDomain.NonNegative or LabelDomain.Positive;

    /// <summary>Each row is ranked with its value in the place of a loss. An exposure is no flaw if its label is as large.</summary>
    [MethodImpl(Jit.Hot)]
    public void Add(RowChunks chunk)
    {
        var (largest, statistics, hasExposures) = (_lanes[chunk.Lane] ??= new Largest(), problem.Statistics, HasExposures);
        for (var i = 0; i < chunk.Count && chunk.Parts.HasFlag(BlockParts.Weights); i++)
            largest.Weights.Offer(new RankedRow(chunk.Weights[i] / chunk.Inflation[i], Loss: chunk.Weights[i] / chunk.Inflation[i]));
        var offsets = chunk.Offsets;
        for (var i = 0; i < offsets.Length; i++)
        {
            var excess = offsets[i] - statistics.MeanOffset;
            largest.Offsets.Offer(new RankedRow(Math.Abs(excess), Loss: offsets[i]));
            if (hasExposures && excess > 0)
                largest.Exposures.Offer(new RankedRow(Math.Exp(excess) / (statistics.MeanLabel + chunk.Labels[i]), Loss: offsets[i]));
        }
    }

    /// <summary>The wild weights, which together outweigh all other rows, or else the wild offsets.</summary>
    public WildValue? Find(Cluster? cluster)
    {
        var statistics = problem.Statistics;
        if (statistics.Rows < LeastRows)
            return null;
        var unit =
            problem.Loss.Domain == LabelDomain.Real
                ? Math.Sqrt(Math.Max(0, statistics.MeanSquaredLabel - statistics.MeanLabel * statistics.MeanLabel))
                : 1;
        return Beyond(WildValue.Weight, lane => lane.Weights, WeightGap, rows => 2 * rows.Sum(row => row.Size) > statistics.TotalWeight)
            ?? Beyond(WildValue.Offset, lane => lane.Offsets, OffsetGap, rows => rows[^1].Size > LeastDistance * unit)
            ?? Beyond(WildValue.Offset, lane => lane.Exposures, ExposureGap, _ => true);

        WildValue? Beyond(int column, Func<Largest, LargestRows> of, double gap, Predicate<RankedRow[]> matter)
        {
            RankedRow[] rows = [.. _lanes.OfType<Largest>().SelectMany(lane => of(lane).Rows.ToArray())];
            if (cluster is not null)
                rows = [.. cluster.Share(MemoryMarshal.AsBytes(rows.AsSpan())).SelectMany(Rows)];
            Array.Sort(rows, static (a, b) => (b.Size, b.Loss).CompareTo((a.Size, a.Loss)));
            for (var count = Math.Min(MostWild, rows.Length - 1); count > 0; count--)
            {
                if (rows[count].Size > 0 && rows[count - 1].Size / rows[count].Size is var ratio && ratio >= gap && matter(rows[..count]))
                    return new WildValue(column, rows[count - 1].Loss, count, ratio, statistics.MeanOffset);
            }
            return null;
        }

        static RankedRow[] Rows(byte[] bytes) => MemoryMarshal.Cast<byte, RankedRow>(bytes).ToArray();
    }

    private sealed class Largest
    {
        public LargestRows Weights { get; } = new(MostWild + 1);

        public LargestRows Offsets { get; } = new(MostWild + 1);

        public LargestRows Exposures { get; } = new(MostWild + 1);
    }
}
