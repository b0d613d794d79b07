using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>Work on a pool of rows in memory, which stands in for many passes over all of them.</summary>
/// <param name="whole">The problem on all rows.</param>
/// <param name="pool">An importance sample of them.</param>
/// <param name="settings">The settings.</param>
internal sealed class PoolSearch(Problem whole, RowSource pool, FitSettings settings)
{
    /// <summary>With fewer rows for each coordinate, a pool's curvature is too unlike the whole's to judge weak penalties by.</summary>
    private const int LeastRowsPerCoordinate = 30;

    /// <summary>The pool's error must be this far below what it is to tell apart, or to start.</summary>
    private const double Margin = 0.1;

    private const int MostStages = 30;

    /// <summary>By about this share, one snapshot and the steps on the pool cut the error.</summary>
    private double Contraction => (double)whole.Coordinates / pool.Totals.Rows;

    /// <summary>The pool's own optimum, which is within its sampling error of the whole's. A concave penalty starts from the lasso's.</summary>
    public LinearModel Optimum(PenaltyFamily family, double strength)
    {
        var problem = new Problem(pool, whole.Kind with { Standardize = family.Standardize, Concave = null }, whole.Work.OfPool());
        using var solver = new PathSolver(problem, new StepSettings(), settings.Seed);
        return solver.Solve(family.At(problem, strength), new Goal(Margin / pool.Totals.Rows, MostStages, IsProved: false)).Model;
    }

    /// <summary>
    /// The choice that validation on all rows would make, or null if the pool cannot tell. The pool's own choice is a first anchor, and
    /// each pass at an anchor corrects the pool for a better one.
    /// </summary>
    /// <param name="plan">How the rows can be split.</param>
    /// <param name="given">The family that the options give.</param>
    /// <param name="grids">Each family's strengths.</param>
    /// <param name="observe">Hears of each point of the last round.</param>
    public ValidatedPath? Choose(FoldPlan plan, PenaltyFamily given, PenaltyGrids grids, Action<PathStep>? observe)
    {
        if (plan.Training is not null || settings.MostFeatures is not null || Contraction * LeastRowsPerCoordinate > 1)
            return null;
        var problem = new Problem(pool, whole.Kind, whole.Work.OfPool());
        var path = new FoldChoice(problem, plan, settings).IsPlentiful()
            ? new PenaltyChoice(problem, plan, settings, grids, null).Run(given)
            : null;

        // Penalties near the best differ by about the noise that a fit to all rows picks up.
        var resolution = Margin * whole.Coordinates / whole.Statistics.Rows;
        for (var error = Contraction; path is { Obstacle: null } && error > resolution;)
        {
            var anchor = AnchorPass.Run(whole, pool, path.Points[path.Best].BestKnown.Model, plan.Splits[0].Parts);
            var anchored = new Problem(pool, whole.Kind, problem.Work, problem.Statistics) { Anchor = anchor };
            error *= Contraction;
            path = new PenaltyChoice(anchored, plan, settings, grids, error <= resolution ? observe : null).Run(given);
        }

        return path is { Obstacle: null } && path.Points[path.Best].BestKnown.Termination != Termination.OutOfStages ? path : null;
    }
}
