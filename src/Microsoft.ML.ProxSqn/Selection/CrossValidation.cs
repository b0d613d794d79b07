using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>What the folds say about one penalty.</summary>
/// <param name="Loss">The loss on the held-out rows, after any refit.</param>
/// <param name="First">The first fold's solution, before any refit.</param>
internal sealed record Validation(HeldOutLoss Loss, Solution First);

/// <summary>
/// One solver for each fold, all moving down a path together. A fold is a view of the same rows in which its own count for
/// nothing, so it has its own scaling, and its snapshot passes score the held-out rows on the way.
/// </summary>
internal sealed class CrossValidation : IDisposable
{
    private readonly PenaltyFamily _family;
    private readonly Fold[] _folds;
    private readonly Goal _goal;

    /// <param name="problems">Each fold's rows.</param>
    /// <param name="family">The penalties.</param>
    /// <param name="settings">The settings.</param>
    public CrossValidation(Problem[] problems, PenaltyFamily family, FitSettings settings)
    {
        (_family, _goal) = (family, PathCosts.GoalFor(problems[0]));
        var folds = new Fold[problems.Length];
        PathCosts.ForEachFold(
            problems[0],
            folds.Length,
            fold => folds[fold] = Start(problems[fold].With(family.Standardize), settings, fold)
        );

        // Training rows of a single class or label value cannot tell penalties apart.
        _folds = Array.FindAll(folds, fold => !fold.Solver.IsTrivial);
        foreach (var fold in Array.FindAll(folds, fold => fold.Solver.IsTrivial))
            fold.Solver.Dispose();
        NullLoss = HeldOutLoss.Join(Array.ConvertAll(_folds, fold => fold.Solver.NullHeldOut!));
    }

    /// <summary>The number of folds that have something to learn.</summary>
    public int Folds => _folds.Length;

    /// <summary>The held-out loss of the model without features.</summary>
    public HeldOutLoss NullLoss { get; }

    /// <summary>The first fold's solver, at the last penalty.</summary>
    public IPathSolver First => _folds[0].Solver;

    public Validation Validate(double strength)
    {
        var (solutions, losses) = (new Solution[Folds], new HeldOutLoss[Folds]);
        PathCosts.ForEachFold(
            First.Problem,
            Folds,
            fold =>
            {
                var (solver, refitter) = _folds[fold];
                solutions[fold] = solver.Solve(_family.At(solver.Problem, strength), _goal);
                refitter?.Refit(solutions[fold], PathCosts.RefitGoal);
                losses[fold] = refitter?.HeldOut ?? solver.HeldOut!;
            }
        );
        return new Validation(HeldOutLoss.Join(losses), solutions[0]);
    }

    public void Dispose()
    {
        foreach (var (solver, refitter) in _folds)
        {
            solver.Dispose();
            refitter?.Dispose();
        }
    }

    private static Fold Start(Problem problem, FitSettings settings, int fold)
    {
        var (steps, seed) = (SolverChoice.ForValidation(settings.Steps), SplitMix.At(settings.Seed, 2 + fold));
        return new Fold(IPathSolver.For(problem, steps, seed), settings.Refit ? new Refitter(problem, steps, seed) : null);
    }

    private sealed record Fold(IPathSolver Solver, Refitter? Refitter);
}
