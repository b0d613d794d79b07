using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reweighting;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>
/// Finds weights that no penalty holds and that have no finite optimum, as when a feature orders the events perfectly or marks a group without any. The
/// loss then never rises as they grow, so doubling them tells.
/// </summary>
internal static class RunawayWeights
{
    /// <summary>A solve ends only once such a weight moves its own rows' margins by far more than this.</summary>
    private const double LeastEffect = 2;

    /// <summary>Each try takes a pass.</summary>
    private const int MostTries = 8;

    /// <summary>A rise by this share of the loss is rounding.</summary>
    private const double Rounding = 1e-13;

    /// <summary>The columns that run away alone, or else all of the large ones if they do so together.</summary>
    public static List<int> Of(Problem problem, LinearModel model, Penalty penalty)
    {
        var set = WorkingSetChoice.For(problem, penalty, model.Weights);
        var found = set.FromModel(model);
        var terms = set.Restrict(Tangent.At(set, found, penalty));
        var free = model.Weights.Where(IsFree).OrderByDescending(Effect).ToList();
        var large = free.FindAll(weight => Effect(weight) > LeastEffect);
        if (large.Count == 0)
            return [];
        var loss = LossWithDoubled([]);
        var alone = large.Take(MostTries).Where(weight => RunsAway([weight])).ToList();
        return (alone.Count == 0 && (RunsAway(large) || (free.Count > large.Count && RunsAway(free))) ? large : alone).ConvertAll(weight =>
            weight.Column
        );

        bool IsFree(Weight weight) =>
            set.IndexOf(weight.Column, 0) is var i && terms.IsUnpenalized(i) && terms.Terms[i].IsOpenTowards(weight.Value);

        // For a rare indicator this is its weight, and so for one that is nearly always 1.
        double Effect(Weight weight)
        {
            var share = (double)problem.Statistics.NonZeros[weight.Column] / problem.Statistics.Rows;
            return Math.Abs(weight.Value) * problem.Scale(weight.Column) / Math.Sqrt(share < 1 ? share * (1 - share) : 1);
        }

        bool RunsAway(List<Weight> weights) => LossWithDoubled(weights) <= loss + Rounding * (loss + problem.Statistics.TotalWeight);

        double LossWithDoubled(List<Weight> weights)
        {
            double[] point = [.. found];
            foreach (var weight in weights)
                point[set.IndexOf(weight.Column, 0)] *= 2;
            using var sums = RiskSums.At(set, point, problem.Source);
            problem.Work.AddPasses(1, problem.Source.Totals.Rows);
            return sums.Total();
        }
    }
}
