namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The options of <see cref="ProxSqnTrainerBase{TTransformer, TModel}.WithShapes"/>.</summary>
public sealed class ShapeOptions
{
    /// <summary>
    /// The most pairs of features that get a function of their own. 0 gives a purely additive model. The slots of a one-hot column count as
    /// one feature. By default the penalty chooses among the 128 most promising pairs.
    /// </summary>
    public int? MaximumNumberOfPairs { get; set; }
}
