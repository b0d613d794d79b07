using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

/// <summary>Why a solve ended.</summary>
internal enum Termination
{
    Converged,
    OutOfStages,

    /// <summary>Rounding left no way to get further.</summary>
    Stalled,

    /// <summary>Weights that a concave penalty has let go of would grow without end.</summary>
    RanAway,

    /// <summary>The solver that wraps this one asked to have the snapshot back.</summary>
    Interrupted,
}

/// <summary>Where a solve ended, why, and by which kind of steps.</summary>
internal readonly record struct Outcome(Snapshot Last, Termination Termination, CurvatureKind Curvature)
{
    /// <summary>The columns whose weights <see cref="Termination.RanAway"/>.</summary>
    public int[]? Runaway { get; init; }
}

/// <summary>Minimizes a snapshot's objective. It is a <see cref="StageLoop"/> around some method, or wraps other solvers.</summary>
internal interface ISolver : IDisposable
{
    /// <summary>Takes the snapshot over, and steps from it until the rule says stop.</summary>
    Outcome Solve(Snapshot start, StoppingRule rule, StageLog log);
}
