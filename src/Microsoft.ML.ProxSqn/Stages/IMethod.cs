using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

/// <summary>The paper's b, b_H, m, Z, η and α, each null if it is to follow from the data.</summary>
internal sealed record StepSettings(
    CurvatureKind Kind = CurvatureKind.Auto,
    int? BatchSize = null,
    int? HessianBatchSize = null,
    int? StepsPerStage = null,
    int? CurvatureInterval = null,
    double? StepSize = null,
    double? DiagonalShrinkage = null
);

/// <summary>Where one stage's steps lead.</summary>
/// <param name="From">The stage's snapshot, on the working set that the steps were taken on.</param>
/// <param name="Point">Their end.</param>
/// <param name="Backtracks">How often the way there is shortened if it fails to lower P, before it is given up.</param>
/// <param name="Learn">Hears of the next snapshot, and the share of the way that it is. If that is 0, it is at the old point.</param>
internal sealed record Proposal(Snapshot From, double[] Point, int Backtracks, Action<Snapshot, double> Learn);

/// <summary>A way to take the steps between two snapshots.</summary>
internal interface IMethod : IDisposable
{
    CurvatureKind Kind { get; }

    /// <summary>The rows that it wants for mini-batches on a set, or on the first set if that is null.</summary>
    double PoolRows(WorkingSet? set);

    /// <summary>Takes a stage's steps, and asks the next pass for the samples that the next stage needs. A proof makes precision worth more.</summary>
    Proposal Propose(Snapshot snapshot, bool aimsAtProof);
}
