using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// Tells whether a weaker penalty has more to offer than fitting noise. A path can run flat for decades and then fall: when a
/// feature is held back by its small units, or when the signal lies in the difference of nearly equal features.
/// </summary>
internal static class Headroom
{
    /// <summary>A gain below this share of the loss is not worth a larger model.</summary>
    private const double Worthwhile = 1e-3;

    private const int LargestSet = 1024;

    /// <param name="snapshot">The solution at the present penalty.</param>
    /// <param name="schedule">Where its Hessian comes from.</param>
    /// <param name="heldOutLoss">Its loss on held-out rows, which gives the size of the noise.</param>
    public static unsafe bool Remains(Snapshot snapshot, HessianSchedule schedule, double heldOutLoss)
    {
        // A useless coordinate gains about half of this, and the best of many useless ones their logarithm times as much.
        var problem = snapshot.Set.Problem;
        var isDiscrete = problem.Loss.Domain is LabelDomain.Binary or LabelDomain.Classes;
        var noise = (isDiscrete ? 1 : 2 * heldOutLoss) / problem.Statistics.Rows;
        var luck = noise * (6 + 2 * Math.Log((double)problem.Width * problem.Loss.Outputs));

        var alone = Violations.LargestSquaredSlope(problem, snapshot.Sums) * problem.Loss.Outputs / (2 * snapshot.MeanCurvature);
        if (alone > Math.Max(luck, Worthwhile * heldOutLoss))
            return true;
        if (snapshot.Set.Count > LargestSet || 3 * snapshot.Set.Count > problem.Statistics.Rows)
            return false;
        var enough = Math.Max(luck + 2 * noise * snapshot.Set.Count, Worthwhile * heldOutLoss);
        return Together(snapshot, schedule, enough) > enough;
    }

    /// <summary>What a Newton step on the working set would gain without l1, or any amount above <paramref name="enough"/>.</summary>
    private static double Together(Snapshot snapshot, HessianSchedule schedule, double enough)
    {
        using var metric = schedule.ForStep(snapshot, majorization: 0).ForSteps(damping: 0);
        var terms = Array.ConvertAll(snapshot.Set.Terms, term => new PenaltyTerm(0, term.L2, term.Lower, term.Upper));
        using var prox = new ScaledProx(metric, terms, snapshot.Point, snapshot.Gradient, 1, snapshot.Set.Problem.Resources)
        {
            MostDecrease = enough,
        };
        prox.Refine(1e-10 * prox.FirstResidual);
        return prox.Assess().Decrease;
    }
}
