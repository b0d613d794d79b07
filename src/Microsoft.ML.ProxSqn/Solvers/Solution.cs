using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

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

    /// <inheritdoc cref="Outcome.Runaway"/>
    public int[] Runaway { get; init; } = [];

    /// <summary>The time that the certificate took.</summary>
    public required TimeSpan Proving { get; init; }
}
