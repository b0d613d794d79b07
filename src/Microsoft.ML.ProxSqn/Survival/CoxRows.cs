using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>
/// Each row's part in Cox's loss at one point. Held-out rows together get the loss of all rows less that of the training rows (Verweij and
/// van Houwelingen), which exists for a fold of any size, with or without events.
/// </summary>
internal sealed class CoxRows : ICoupledRows
{
    private readonly RiskSums _sums;

    public CoxRows(WorkingSet set, double[] point)
    {
        var (problem, source) = (set.Problem, set.Problem.Source);
        problem.Work.AddPasses(1, source.Totals.Rows);
        if (source.Split is null)
        {
            _sums = RiskSums.At(set, point, source);
            return;
        }
        var (range, loss) = (new MarginRange(set, point), (CoxLoss)problem.Loss);
        using var all = new RiskSums(loss, problem.Resources.Arena);
        _sums = RiskSums.At(set, point, source, (chunk, margins) => NoteHeldOut(chunk, margins, range.Mean(0), all));
        Judge(all, range, loss, problem.Resources.Arena);
    }

    /// <summary>An event has little curvature of its own if it comes early, but a sample needs events as much as rows at risk.</summary>
    [MethodImpl(Jit.Hot)]
    public LossChunk Fill(LossChunk chunk)
    {
        ReadOnlySpan<double> margins = _sums.Margins,
            expected = _sums.Expected,
            values = _sums.Values;
        var places = _sums.Timeline.Places;
        for (var i = 0; i < chunk.Count; i++)
        {
            var (place, events) = (Timeline.PlaceOf(places, chunk.Labels[i]), chunk.Labels[i] > 0 ? 1 : 0);
            (chunk.Margins[i], chunk.Values[i]) = (margins[place], values[place]);
            (chunk.Slopes[i], chunk.Curvatures[i]) = (expected[place] - events, (expected[place] + events) / 2);
        }
        return chunk;
    }

    public void Dispose() => _sums.Dispose();

    /// <summary>Until they are summed, the margins of <paramref name="all"/> are each row's distance from the mean margin.</summary>
    [MethodImpl(Jit.Hot)]
    private static void NoteHeldOut(RowChunks chunk, ReadOnlySpan<double> margins, double mean, RiskSums all)
    {
        ReadOnlySpan<double> labels = chunk.Labels,
            training = chunk.Weights,
            heldOut = chunk.HeldOutWeights;
        Span<double> distances = all.Margins,
            weights = all.Weights;
        var places = all.Timeline.Places;
        for (var i = 0; i < labels.Length; i++)
        {
            var place = Timeline.PlaceOf(places, labels[i]);
            (distances[place], weights[place]) = (margins[i] - mean, training[i] + heldOut[i]);
        }
    }

    /// <summary>
    /// Turns the distances into margins. One <see cref="MarginRange">wild</see> row would rule every risk set that it is in, so it gets an
    /// average row's. Tells whether there was one, and whether one was a training row.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private (bool Any, bool InTraining) Tame(RiskSums all, MarginRange range)
    {
        Span<double> margins = all.Margins,
            weights = all.Weights,
            own = _sums.Margins,
            training = _sums.Weights;
        var (furthest, any, inTraining) = (new LargestRows(range.Few), false, false);
        for (var i = 0; i < margins.Length; i++)
        {
            if (margins[i] * margins[i] > furthest.Least && weights[i] > 0)
                furthest.Offer(new RankedRow(margins[i] * margins[i]));
        }
        var wildFrom = MarginRange.WildFrom(furthest);
        for (var i = 0; i < margins.Length; i++)
        {
            var isWild = margins[i] * margins[i] > wildFrom;
            margins[i] = isWild ? own[i] - margins[i] : own[i];
            (any, inTraining) = (any || isWild, inTraining || (isWild && training[i] > 0));
        }
        return (any, inTraining);
    }

    /// <summary>
    /// Sums all rows, and gives by how much their loss exceeds the training rows'. The far end of a skewed feature looks wild too, but its
    /// times bear its margins out. So rows are tamed only if that lowers the loss.
    /// </summary>
    private double SumAll(RiskSums all, MarginRange range, CoxLoss loss, Arena arena)
    {
        var wild = Tame(all, range);
        all.Sum();
        var tamed = all.Total() - (wild.InTraining ? LossOf(all.Margins, _sums.Weights, loss, arena) : _sums.Total());
        if (!wild.Any || !(LossOf(_sums.Margins, all.Weights, loss, arena) - _sums.Total() < tamed))
            return tamed;
        _sums.Margins.CopyTo(all.Margins);
        all.Sum();
        return all.Total() - _sums.Total();
    }

    /// <summary>
    /// To first order a held-out row adds its own event's term and its slope. The small rest of the difference is shared out by weight.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private void Judge(RiskSums all, MarginRange range, CoxLoss loss, Arena arena)
    {
        var rest = SumAll(all, range, loss, arena);
        Span<double> values = _sums.Values,
            training = _sums.Weights,
            weights = all.Weights,
            terms = all.Values,
            expected = all.Expected;
        double heldOut = 0;
        foreach (var step in all.Timeline.Steps)
        {
            for (var i = step.First; i < step.End; i++)
            {
                if (training[i] > 0)
                    continue;
                values[i] = terms[i] + expected[i] - (i < step.Events ? 0 : 1);
                (rest, heldOut) = (rest - weights[i] * values[i], heldOut + weights[i]);
            }
        }
        rest = heldOut > 0 ? rest / heldOut : 0;
        for (var i = 0; i < values.Length; i++)
            values[i] += training[i] > 0 ? 0 : rest;
    }

    private static double LossOf(ReadOnlySpan<double> margins, ReadOnlySpan<double> weights, CoxLoss loss, Arena arena)
    {
        using var sums = new RiskSums(loss, arena);
        margins.CopyTo(sums.Margins);
        weights.CopyTo(sums.Weights);
        sums.Sum();
        return sums.Total();
    }
}
