namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>How l1 is chosen from the validated losses along the path.</summary>
public enum PenaltySelection
{
    /// <summary>The l1 with the lowest validated loss, like glmnet's <c>lambda.min</c>.</summary>
    MinimumLoss,

    /// <summary>The largest l1 within one standard error of that loss, like glmnet's <c>lambda.1se</c>. It gives a smaller model.</summary>
    OneStandardError,
}
