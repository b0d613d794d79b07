namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Which way a feature may move the score.</summary>
public enum Monotonicity
{
    /// <summary>Either way.</summary>
    None,

    /// <summary>The score never falls as the feature rises.</summary>
    Increasing,

    /// <summary>The score never rises as the feature rises.</summary>
    Decreasing,
}
