using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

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

/// <summary>The shape of one stage.</summary>
/// <param name="Steps">m, or its most.</param>
/// <param name="BatchSize">b</param>
/// <param name="Batches">Where mini-batches come from. Null if the stage is a single step, which needs none.</param>
/// <param name="Averages">Whether the next snapshot is the average of the steps, rather than the last of them.</param>
/// <param name="Backtracks">How often a stage that fails to lower P is shortened before it is given up.</param>
internal sealed record StagePlan(int Steps, int BatchSize, MiniBatchEstimator? Batches, bool Averages, int Backtracks) : IDisposable
{
    public void Dispose() => Batches?.Dispose();
}

/// <summary>A way to choose H, with its scaled proximal step and its step size.</summary>
internal interface ICurvature : IDisposable
{
    CurvatureKind Kind { get; }

    /// <summary>Asks for the samples that a stage would need from a pass at a new starting point, the Hessian's this many times as large.</summary>
    void RequestFirstSamples(WorkingSet? set, double oversampling = 1);

    /// <summary>Prepares a stage from the snapshot, which may move to a new working set. A proof makes precision worth more.</summary>
    StagePlan BeginStage(Snapshot snapshot, bool aimsAtProof);

    /// <summary>x ← prox^H_ηR(x − η H⁻¹ v). Tells whether another step in this stage is worth taking.</summary>
    bool Step(double[] x, double[] v);

    /// <summary>Asks for the samples that the next stage will need from the pass that ends this one.</summary>
    void RequestSamples();

    /// <summary>
    /// Learns from the stage, of which the share <paramref name="length"/> was kept. If that is 0, both snapshots are the same.
    /// </summary>
    void EndStage(Snapshot before, Snapshot after, double length);
}
