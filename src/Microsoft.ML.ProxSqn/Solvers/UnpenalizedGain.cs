using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Subproblems;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>
/// How much lower the training loss could be without the penalty that a path lowers. A path can run flat for decades and then fall:
/// when a feature is held back by its small units, or when the signal lies in the difference of nearly equal features.
/// </summary>
/// <param name="Gain">The amount.</param>
/// <param name="IsJoint">Whether a Newton step on all coordinates gave it. If they are too many, each is taken on its own.</param>
internal readonly record struct UnpenalizedGain(double Gain, bool IsJoint)
{
    /// <summary>The inner solve is pushed to rounding, as the gain may lie along the Hessian's flattest direction.</summary>
    private const double Precision = 1e-14;

    /// <summary>
    /// A total differs from the sum of its parts by rounding alone, and that is no signal. So each column counts as blurred by this share
    /// of its root mean square, a hundred times a float's rounding, which leaves next to no gain along such a direction.
    /// </summary>
    private const double FeaturePrecision = 3e-6;

    /// <param name="snapshot">A point of the path.</param>
    /// <param name="remaining">The penalty at the path's far end.</param>
    /// <param name="schedule">Where the Hessian's rows come from.</param>
    public static UnpenalizedGain At(Snapshot snapshot, Penalty remaining, HessianSchedule schedule)
    {
        var problem = snapshot.Set.Problem;
        if (!FaceSolver.CanFactor(problem.Coordinates, problem.Resources) || problem.Coordinates > problem.Statistics.Rows)
            return new(
                Screening.SquaredSlopes(problem, snapshot.Sums.Span) * problem.Loss.Outputs / (2 * snapshot.MeanCurvature),
                IsJoint: false
            );

        var everywhere = snapshot.On(WorkingSetChoice.Everything(problem, remaining));
        var set = everywhere.Set;
        using var model = new QuadraticModel(
            everywhere,
            schedule.Samples.HessianRowsAt(snapshot, schedule.RowsFor(set)),
            null,
            new HessianCosts(set, precise: true, set.Count)
        );
        using var metric = model.ForSteps(damping: 0, FeaturePrecision);
        using var prox = new ScaledProx(
            metric,
            set.Regularizer,
            everywhere.Point,
            everywhere.Gradient,
            1,
            set,
            mostDecrease: snapshot.Loss
        );
        prox.Refine(Precision * prox.FirstResidual);
        return new(Math.Min(prox.Assess().Decrease, snapshot.Loss), IsJoint: true);
    }
}
