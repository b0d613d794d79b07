using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>
/// Lets one solver go first, and a second finish: where the first stalls or crawls, and else with one stage, as an average of stochastic
/// steps has no exact zeros.
/// </summary>
internal sealed class HandOver(ISolver first, ISolver second) : ISolver
{
    /// <summary>First-order steps that have not arrived after so many stages are crawling.</summary>
    private const int MostStages = 500;

    public Outcome Solve(Snapshot start, StoppingRule rule, StageLog log)
    {
        var untilSlow = rule with
        {
            Interrupts = (snapshot, estimate) =>
                rule.Interrupts(snapshot, estimate) || estimate.HasStalled || estimate.Stages >= MostStages,
        };
        var outcome = first.Solve(start, untilSlow, log);
        if (outcome.Termination == Termination.OutOfStages || (outcome.Termination == Termination.Converged && outcome.Last == start))
            return outcome;

        var stages = log.Stages;
        var afterOne = rule with
        {
            IsProvisional = snapshot => (log.Stages == stages && snapshot == outcome.Last) || rule.IsProvisional(snapshot),
        };
        return second.Solve(outcome.Last, afterOne, log) with { Curvature = outcome.Curvature };
    }

    public void Dispose()
    {
        first.Dispose();
        second.Dispose();
    }
}
