using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>What decides which rows judge which.</summary>
internal enum FoldBasis
{
    /// <summary>Chance, with equal rows kept together.</summary>
    Features,
    SamplingKey,
    Time,
    ValidationData,
}

/// <summary>The ways in which the rows can be split for validation.</summary>
/// <param name="Basis">What they go by.</param>
/// <param name="Splits">The splits. If one is enough, it is the first.</param>
internal sealed record FoldPlan(FoldBasis Basis, Split[] Splits)
{
    public const int MostFolds = 256;

    /// <summary>Whether the sampling keys or times were too few or too uneven to go by, so that rows were dealt at random.</summary>
    public bool IsFallback { get; init; }

    /// <summary>What the final model is fitted to, or null for all rows.</summary>
    public Split? Training => Basis == FoldBasis.ValidationData ? Splits[0] : null;
}
