namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>What a fit is busy with.</summary>
public enum TrainingPhase
{
    /// <summary>Solving for the model, stage by stage.</summary>
    Solving,

    /// <summary>Walking down the path of penalties, one penalty a step.</summary>
    SelectingPenalty,
}

/// <summary>The state of a fit after one stage, or after one step along the path of penalties.</summary>
public sealed class TrainingProgress
{
    internal TrainingProgress() { }

    /// <summary>What the fit is busy with.</summary>
    public TrainingPhase Phase { get; internal init; }

    /// <summary>The number of the stage or step within its phase, from 1.</summary>
    public int Stage { get; internal init; }

    /// <summary>The l1 being solved for.</summary>
    public double L1Regularization { get; internal init; }

    /// <summary>The mean loss plus the penalty.</summary>
    public double Objective { get; internal init; }

    /// <summary>The best bound on the error that has been proved so far, if any. Proofs are mostly put off until the end.</summary>
    public double? DualityGap { get; internal init; }

    /// <summary>An unproved estimate of the error, which suits a progress bar. Null while the penalty is being selected.</summary>
    public double? EstimatedError { get; internal init; }

    /// <summary>All rows worked through so far, in passes over the data. Samples count as fractions of a pass.</summary>
    public double Passes { get; internal init; }

    /// <summary>The number of non-zero weights.</summary>
    public int NonZeroWeights { get; internal init; }
}
