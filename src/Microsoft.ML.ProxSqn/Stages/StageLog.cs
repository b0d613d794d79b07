using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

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

/// <summary>The stages of one solve, through all the solvers that take part in it.</summary>
internal sealed class StageLog(Action<StageRecord>? observe = null)
{
    public List<StageRecord> History { get; } = [];

    public int Stages => History.Count;

    public void Add(Snapshot snapshot, ErrorEstimate estimate, StoppingRule rule)
    {
        var (set, gap) = (snapshot.Set, rule.Gap(snapshot));
        var error = Math.Min((estimate.Error + snapshot.SmoothingGap) / rule.NullObjective, gap ?? 1);
        History.Add(
            new(Stages + 1, set.Penalty, snapshot.RealObjective, gap, error, set.Problem.Work.AllRows, set.NonZeros(snapshot.Point))
        );
        observe?.Invoke(History[^1]);
    }
}
