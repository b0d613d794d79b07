using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>Fits the features that a penalty selected again, without l1. One solver serves all points of a path.</summary>
internal sealed class Refitter(Problem problem, StepSettings steps, ulong seed) : IDisposable
{
    private IPathSolver? _solver;

    /// <summary>The last refit's loss on the held-out rows.</summary>
    public HeldOutLoss? HeldOut => _solver?.HeldOut;

    public Solution Refit(Solution selected, Goal goal, Action<StageRecord>? observe = null)
    {
        var penalty = selected.Penalty with
        {
            L1 = 0,
            Support = [.. selected.Model.Weights.Select(weight => problem.Layout.Coordinate(weight.Column, weight.Output))],
        };
        _solver ??= IPathSolver.For(problem, steps, seed);
        _solver.StartFrom(selected.Model, penalty);
        return _solver.Solve(penalty, goal, observe);
    }

    public void Dispose() => _solver?.Dispose();
}
