using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>Solves one problem for one penalty after another, each from the last one's solution.</summary>
internal interface IPathSolver : IDisposable
{
    Problem Problem { get; }

    /// <inheritdoc cref="PathSolver.IsTrivial"/>
    bool IsTrivial { get; }

    /// <inheritdoc cref="PathSolver.Pool"/>
    RowSource? Pool { get; }

    /// <inheritdoc cref="PathSolver.HeldOut"/>
    HeldOutLoss? HeldOut { get; }

    /// <inheritdoc cref="PathSolver.NullHeldOut"/>
    HeldOutLoss? NullHeldOut { get; }

    /// <inheritdoc cref="PathSolver.Dispersion"/>
    double Dispersion { get; }

    /// <inheritdoc cref="PathSolver.TypicalSlope"/>
    double TypicalSlope { get; }

    static IPathSolver For(Problem problem, StepSettings settings, ulong seed) =>
        OutputBatches.Of(problem) is { } batches
            ? new OutputBatches(problem, batches, settings, seed)
            : new PathSolver(problem, settings, seed);

    /// <inheritdoc cref="PathSolver.LargestL1"/>
    double LargestL1(double l2);

    /// <inheritdoc cref="PathSolver.LargestL2"/>
    double LargestL2();

    /// <inheritdoc cref="PathSolver.LargestL1Above"/>
    double LargestL1Above(double factor, double l2);

    /// <inheritdoc cref="PathSolver.GainUnder"/>
    UnpenalizedGain GainUnder(Penalty remaining);

    /// <inheritdoc cref="PathSolver.StartFrom"/>
    void StartFrom(LinearModel model, Penalty penalty);

    Solution Solve(Penalty penalty, Goal goal, Action<StageRecord>? observe = null);
}
