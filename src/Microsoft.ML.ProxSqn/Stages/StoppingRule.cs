using Microsoft.ML.Trainers.ProxSqn.Certificates;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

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
}

/// <summary>Says whether a solve is over. A solver that wraps another hands it a rule with conditions of its own.</summary>
/// <param name="Goal">The goal.</param>
/// <param name="NullObjective">P₀</param>
/// <param name="Certificate">What proves the goal, or null if an estimate will do.</param>
internal sealed record StoppingRule(Goal Goal, double NullObjective, Certificate? Certificate)
{
    /// <summary>The relative error of a sum of many rows' losses in double precision.</summary>
    private const double Rounding = 1e-14;

    /// <summary>Whether a snapshot is not to be the answer while there are stages left.</summary>
    public Predicate<Snapshot> IsProvisional { get; init; } = _ => false;

    /// <summary>Whether the solve is to be <see cref="Termination.Interrupted"/>.</summary>
    public Func<Snapshot, ErrorEstimate, bool> Interrupts { get; init; } = (_, _) => false;

    /// <summary>If set, it says whether a solve without a proof is close enough, in place of the goal.</summary>
    public Predicate<Snapshot>? Suffices { get; init; }

    /// <summary>Whether a proof may build a Hessian on the whole working set before the stages have run out.</summary>
    public bool MayBuildHessian { get; init; } = true;

    /// <summary>A change in P that rounding alone could cause.</summary>
    public double Noise => Rounding * NullObjective;

    public bool AimsAtProof(Snapshot snapshot) => Certificate is not null && !IsProvisional(snapshot);

    /// <summary>The proved bound on the snapshot's error, or null if there is none.</summary>
    public double? Gap(Snapshot snapshot) => Certificate?.Gap(snapshot) / NullObjective;

    /// <summary>Why the solve ends here after so many stages in all, or null if it goes on.</summary>
    public Termination? Check(Snapshot snapshot, ErrorEstimate estimate, int stages)
    {
        Termination? otherwise =
            stages < Goal.MostStages && Interrupts(snapshot, estimate) ? Termination.Interrupted
            : estimate.HasStalled ? Termination.Stalled
            : stages >= Goal.MostStages ? Termination.OutOfStages
            : null;
        var isLast = otherwise is Termination.Stalled or Termination.OutOfStages;
        var isMet =
            (isLast || !IsProvisional(snapshot))
            && (
                Certificate?.Holds(snapshot, MayBuildHessian ? estimate.Error : null, insist: isLast)
                ?? Suffices?.Invoke(snapshot)
                ?? IsNear(snapshot, estimate)
            );
        return isMet ? Termination.Converged : otherwise;
    }

    /// <summary>The trial, unless there is none or it has a gap above the tolerance. It disposes of the other.</summary>
    public Snapshot KeepIfProved(Snapshot? trial, Snapshot proved)
    {
        var (kept, dropped) = trial is null || Gap(trial) > Goal.Tolerance ? (proved, trial) : (trial, proved);
        dropped?.Dispose();
        return kept;
    }

    private bool IsNear(Snapshot snapshot, ErrorEstimate estimate) =>
        estimate.Error <= Goal.Tolerance * snapshot.Objective
        || snapshot.Violations.Total <= Goal.RelativeResidual * Goal.RelativeResidual * snapshot.Violations.SupportSlopes;
}
