using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Lasso and elastic-net logistic regression for rows that have any number of tags.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>A vector of Boolean, or of 0 and 1, of known size; or a list of keys.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>A vector of Single: each tag's log-odds.</description></item>
/// <item><term>Probability</term><description>A vector of Single.</description></item>
/// <item><term>PredictedLabel</term><description>A vector of Boolean.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnMultiLabelTrainer : ProxSqnTrainerBase<VectorPredictionTransformer, LinearMulticlassModelParameters>
{
    internal ProxSqnMultiLabelTrainer(BinaryClassificationCatalog.BinaryClassificationTrainers catalog, Options options)
        : base(catalog, options, new TagsLoss()) => OutputLabels.Check(Settings);

    /// <summary>Trains a model, starting from an earlier one. The start changes how long that takes, not the answer.</summary>
    /// <param name="input">The training data.</param>
    /// <param name="modelParameters">A model of the same features and tags.</param>
    public VectorPredictionTransformer Fit(IDataView input, LinearMulticlassModelParameters modelParameters) =>
        Fit(input, ModelWeights.Of(modelParameters));

    private protected override IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features) =>
        VectorScoring.Shape(context, label, areTags: true);

    private protected override VectorPredictionTransformer CreateTransformer(FitResult result, StoredModel model) =>
        VectorScoring.Create(Environment, result.Schema[Settings.FeatureColumnName], model, result.Classes!, areTags: true);

    /// <summary>The options of <see cref="ProxSqnMultiLabelTrainer"/>.</summary>
    public sealed class Options : ProxSqnOptionsBase;
}
