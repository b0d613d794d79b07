using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>Takes row-wise steps where they suit a penalty, and Newton steps elsewhere and once the row-wise ones crawl.</summary>
/// <param name="suits">Whether they suit a start.</param>
/// <param name="rowWise">The row-wise solver.</param>
/// <param name="newton">The other.</param>
internal sealed class RowWiseFirst(Predicate<Snapshot> suits, ISolver rowWise, ISolver newton) : ISolver
{
    /// <summary>A stage that leaves this share of the squared violations is crawling.</summary>
    private const double Crawling = 0.5;

    public Outcome Solve(Snapshot start, StoppingRule rule, StageLog log)
    {
        if (!suits(start))
            return newton.Solve(start, rule, log);

        var untilSlow = rule with
        {
            MayBuildHessian = false,
            Interrupts = (snapshot, estimate) =>
                rule.Interrupts(snapshot, estimate) || (estimate.Stages > 1 && estimate.Contraction > Crawling),
        };
        var outcome = rowWise.Solve(start, untilSlow, log);
        return outcome.Termination == Termination.Interrupted
            ? newton.Solve(outcome.Last, rule, log) with
            {
                Curvature = outcome.Curvature,
            }
            : outcome;
    }

    public void Dispose()
    {
        rowWise.Dispose();
        newton.Dispose();
    }
}
