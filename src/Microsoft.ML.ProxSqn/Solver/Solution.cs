using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>How closely to solve.</summary>
/// <param name="Tolerance">The error to reach.</param>
/// <param name="MostStages">The stages to give up after.</param>
/// <param name="IsProved">
/// Whether a certificate must show it, as a share of the null objective. If not, an estimate will do, as a share of the objective.
/// </param>
internal sealed record Goal(double Tolerance, int MostStages, bool IsProved)
{
    /// <summary>
    /// If set, a solve without a proof ends once the optimality conditions hold to this share of the penalty's own slope. The point is
    /// then exact for a penalty that is off by as much, however ill-conditioned the problem is.
    /// </summary>
    public double? RelativeResidual { get; init; }

    /// <summary>The share of the loss that smoothing may leave as a gap in a solve without a proof. By default it is far below a held-out loss's noise.</summary>
    public double Smoothing { get; init; } = 1e-3;

    /// <summary>Whether it matters exactly which weights are zero, as to a refit, which gives the least of them its full size.</summary>
    public bool SettlesSupport { get; init; }
}

/// <summary>Why a solve ended.</summary>
internal enum Termination
{
    Converged,
    OutOfStages,

    /// <summary>Rounding left no way to get further.</summary>
    Stalled,

    /// <summary>The smoothed loss is solved well enough, and the solve must go on with a narrower one.</summary>
    TooSmooth,
}

/// <summary>The state after one stage. Gaps and errors are shares of the null objective.</summary>
internal sealed record StageRecord(
    int Stage,
    Penalty Penalty,
    double Objective,
    double? Gap,
    double EstimatedError,
    long Rows,
    int NonZeros
);

/// <summary>What a solve ended with.</summary>
internal sealed record Solution(LinearModel Model, Penalty Penalty, Termination Termination, List<StageRecord> History)
{
    public required double Objective { get; init; }

    public required double Loss { get; init; }

    public required double NullObjective { get; init; }

    /// <summary>A proved bound on the error, or null if there is none.</summary>
    public required double? Gap { get; init; }

    public required double NullLoss { get; init; }

    /// <summary>The objective that the solve started from, and the rows that the fit had worked through by then.</summary>
    public required (double Objective, long Rows) Start { get; init; }

    public required double MeanCurvature { get; init; }

    public required CurvatureKind Curvature { get; init; }
}
