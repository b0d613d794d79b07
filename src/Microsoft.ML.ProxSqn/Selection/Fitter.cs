using System.Diagnostics;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>A finished model.</summary>
/// <param name="Solution">The model, after any refit.</param>
/// <param name="L1">The l1 that selected its features.</param>
/// <param name="LargestL1">λmax</param>
/// <param name="Standardize">Whether the penalty is on standardized weights.</param>
/// <param name="Path">The path that the penalty was chosen from, if it was.</param>
internal sealed record Fit(Solution Solution, double L1, double LargestL1, bool Standardize, ValidatedPath? Path);

/// <summary>Takes a problem to its model: it finds the penalty, solves for it, and refits if asked to.</summary>
internal sealed class Fitter(
    Problem problem,
    FoldPlan? folds,
    FitSettings settings,
    Action<StageRecord>? onStage,
    Action<PathStep>? onPoint
) : IDisposable
{
    private readonly IPathSolver?[] _solvers = new IPathSolver?[2];
    private Refitter? _refitter;
    private ValidatedPath? _path;

    /// <summary>
    /// What is amiss in the rows. Unless it is known, they are surveyed if the penalty is chosen. A given one is fitted in too few passes for that.
    /// </summary>
    public DataFlaws? Flaws { get; set; }

    /// <summary>The path that the penalty is chosen from. It is walked when first asked for.</summary>
    public ValidatedPath Path => _path ??= Choose();

    /// <summary>The time that choosing the penalty took.</summary>
    public Stopwatch Choosing { get; } = new();

    public Fit Fit(LinearModel? start)
    {
        if (!settings.ChoosesPenalty)
        {
            var family = Given(settings.L1 is not null);
            var largestL1 = SolverFor(family).LargestL1(family.L2);

            // A start must not change the answer, as it would that of a concave penalty.
            start = problem.Kind.Concave is null ? start : null;
            return Finish(Solve(family, settings.L1 ?? settings.RelativeL1!.Value * largestL1, start), family, largestL1, null);
        }

        var path = Path;
        var index = path.Chosen(settings.Selection);
        var chosen = path.Points[index];
        if (PathCosts.IsCheap(problem, path.Points[^1].BestKnown.Model.Weights.Length))
            SolveLoosely(path);
        var fit = Finish(chosen.Solution ?? Solve(path.Family, chosen.Strength, chosen.BestKnown.Model), path.Family, path.LargestL1, path);
        path.Points[index] = chosen with { Solution = fit.Solution };
        return fit;
    }

    /// <summary>The model of every point of the path.</summary>
    public List<Fit> FitPath()
    {
        var path = Path;
        new PathWalk(problem, settings, onPoint).Extend(path);
        var solver = SolverFor(path.Family);
        var fits = new List<Fit>();
        for (var i = 0; i < path.Points.Count; i++)
        {
            var point = path.Points[i];
            fits.Add(
                Finish(
                    point.Solution
                        ?? solver.Solve(path.Family.At(solver.Problem, point.Strength), settings.SelectionGoal(problem.Loss), onStage),
                    path.Family,
                    path.LargestL1,
                    path
                )
            );
            path.Points[i] = point with { Solution = fits[i].Solution };
        }
        return fits;
    }

    public void Dispose()
    {
        DisposeSolvers();
        _refitter?.Dispose();
    }

    private void DisposeSolvers()
    {
        foreach (var solver in _solvers)
            solver?.Dispose();
        Array.Clear(_solvers);
    }

    /// <summary>A given l1 is in the label's units already, and the ratio applies to it as it stands.</summary>
    private PenaltyFamily Given(bool isL1Given) =>
        new(
            problem.Kind.Standardize,
            settings.L1Ratio,
            settings.L2,
            isL1Given ? 1 : problem.Loss.Spread(problem.Statistics, problem.Kind.FitBias)
        );

    private ValidatedPath Choose()
    {
        Choosing.Start();
        var (given, isFull) = (Given(isL1Given: false), settings.Search == PenaltySearch.Full);
        IPathSolver[] solvers =
            isFull && given.Standardize ? [SolverFor(given), SolverFor(given with { Standardize = false })] : [SolverFor(given)];
        var grids = new PenaltyGrids(solvers, given.L2, withRidge: isFull || given.IsRidge);
        var pool = solvers[0].Pool;
        Flaws ??= FlawSurvey.Run(problem, pool, settings.Seed);
        foreach (var derived in Flaws.DerivedColumns)
            Array.ForEach(solvers, solver => grids.KeepAbove(derived, solver));

        // A solver holds a gradient over all columns, which the folds should have the room of. One that met tied labels alone knows λmax.
        if (pool is null && problem.Loss is not ISmoothedLoss && problem.GradientLength > problem.Source.Totals.Rows)
            DisposeSolvers();
        var choice = settings with { MustCancel = Flaws.WildValues.Count(wild => wild.Column >= 0 && wild.Column < problem.Width) > 1 };
        var path =
            (pool is null ? null : new PoolSearch(problem, pool, choice).Choose(folds!, given, grids, onPoint))
            ?? new PenaltyChoice(problem, folds!, choice, grids, onPoint).Run(given);
        Choosing.Stop();
        return path;
    }

    private IPathSolver SolverFor(PenaltyFamily family) =>
        _solvers[family.Standardize ? 1 : 0] ??= IPathSolver.For(problem.With(family.Standardize), settings.Steps, settings.Seed);

    private Solution Solve(PenaltyFamily family, double strength, LinearModel? start)
    {
        var solver = SolverFor(family);
        var penalty = family.At(solver.Problem, strength);
        if (start is null && !solver.IsTrivial && solver.Pool is { } pool)
            start = new PoolSearch(problem, pool, settings).Optimum(family, strength);
        if (start is not null)
            solver.StartFrom(start, penalty);
        return solver.Solve(penalty, settings.SelectionGoal(problem.Loss), onStage);
    }

    /// <summary>Gives every point a model of all rows, so that the path's sizes and weights agree with the report's.</summary>
    private void SolveLoosely(ValidatedPath path)
    {
        using var solver = IPathSolver.For(
            problem.With(path.Family.Standardize),
            SolverChoice.ForValidation(settings.Steps),
            settings.Seed
        );
        for (var i = 0; i < path.Points.Count; i++)
        {
            if (path.Points[i] is { Solution: null } point)
                path.Points[i] = point with
                {
                    Solution = solver.Solve(path.Family.At(solver.Problem, point.Strength), PathCosts.GoalFor(problem)),
                };
        }
    }

    private Fit Finish(Solution selected, PenaltyFamily family, double largestL1, ValidatedPath? path)
    {
        if (settings.Refit)
            _refitter ??= new Refitter(SolverFor(family).Problem, settings.Steps, settings.Seed);
        return new Fit(
            _refitter?.Refit(selected, settings.Goal, onStage) ?? selected,
            selected.Penalty.L1,
            largestL1,
            family.Standardize,
            path
        );
    }
}
