namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>How l1 is chosen from the validated losses along the path.</summary>
public enum PenaltySelection
{
    /// <summary>The l1 with the lowest validated loss, like glmnet's <c>lambda.min</c>.</summary>
    MinimumLoss,

    /// <summary>
    /// The largest l1 whose loss exceeds that one by at most the standard error of their difference. It gives a smaller model, though
    /// less so than glmnet's <c>lambda.1se</c>, which takes the standard error of the loss itself.
    /// </summary>
    OneStandardError,
}
