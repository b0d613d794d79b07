namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>How much of the penalty is chosen by validation.</summary>
public enum PenaltySearch
{
    /// <summary>Its strength alone. The model is a lasso unless an <c>L1Ratio</c> or an l2 is given.</summary>
    L1,

    /// <summary>
    /// Also the mix, from lasso to ridge, and whether to standardize. It takes the sparsest candidate that is not clearly beaten.
    /// </summary>
    Full,
}
