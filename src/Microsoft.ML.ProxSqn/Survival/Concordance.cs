using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>Harrell's concordance in O(n log n): the rows join a Fenwick tree over their scores' ranks, from the latest time back.</summary>
internal static class Concordance
{
    /// <summary>
    /// The weight of the pairs whose order of events is known, and of those in which the earlier has the higher score. Equal scores count
    /// half, and a pair weighs the product of its rows' weights.
    /// </summary>
    /// <param name="timeline">The rows.</param>
    /// <param name="scores">By the rows' numbers. They are lost.</param>
    /// <param name="rowWeights">By the rows' numbers.</param>
    [MethodImpl(Jit.Hot)]
    public static (double Concordant, double Comparable) Count(Timeline timeline, Span<double> scores, ReadOnlySpan<double> rowWeights)
    {
        var (places, ranks, weights) = (timeline.Places.ToArray(), new int[scores.Length], new double[scores.Length]);
        for (var row = 0; row < places.Length; row++)
            weights[places[row]] = rowWeights[row];
        scores.Sort(places.AsSpan());
        for (int i = 0, rank = 0; i < places.Length; i++)
            ranks[places[i]] = rank += i == 0 || scores[i] != scores[i - 1] ? 1 : 0;

        var tree = new double[scores.Length + 1];
        var steps = timeline.Steps;
        double concordant = 0,
            comparable = 0,
            atRisk = 0;
        for (int s = 0, start = 0; s < steps.Length; s++)
        {
            var step = steps[s];
            for (; Timeline.StartsStratum(steps, s) && start < step.First; (start, atRisk) = (start + 1, 0))
            {
                for (var node = ranks[start]; node < tree.Length; node += node & -node)
                    tree[node] = 0;
            }
            Join(step.First, step.Events);
            for (var i = step.Events; i < step.End; i++)
            {
                concordant += weights[i] * (UpTo(ranks[i] - 1) + UpTo(ranks[i])) / 2;
                comparable += weights[i] * atRisk;
            }
            Join(step.Events, step.End);
        }
        return (concordant, comparable);

        void Join(int first, int end)
        {
            for (var i = first; i < end; i++)
            {
                atRisk += weights[i];
                for (var node = ranks[i]; node < tree.Length; node += node & -node)
                    tree[node] += weights[i];
            }
        }

        double UpTo(int rank)
        {
            double sum = 0;
            for (; rank > 0; rank &= rank - 1)
                sum += tree[rank];
            return sum;
        }
    }
}
