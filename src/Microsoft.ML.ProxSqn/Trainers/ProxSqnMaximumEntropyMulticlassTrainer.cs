using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Lasso and elastic-net multinomial logistic regression.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>A key, or a whole number.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>A vector of Single: each class's probability.</description></item>
/// <item><term>PredictedLabel</term><description>A key. MapKeyToValue turns it into the label.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnMaximumEntropyMulticlassTrainer
    : ProxSqnTrainerBase<MulticlassPredictionTransformer<MaximumEntropyModelParameters>, MaximumEntropyModelParameters>
{
    internal ProxSqnMaximumEntropyMulticlassTrainer(
        MulticlassClassificationCatalog.MulticlassClassificationTrainers catalog,
        Options options
    )
        : base(catalog, options, null)
    {
        if (options.OffsetColumnName is not null)
            throw new ArgumentException("A multiclass model has no offset. Leave OffsetColumnName null.");
    }

    /// <summary>Trains a model, starting from an earlier one. The start changes how long that takes, not the answer.</summary>
    /// <param name="input">The training data.</param>
    /// <param name="modelParameters">A linear model of the same features and classes, from this trainer or one of ML.NET's.</param>
    public MulticlassPredictionTransformer<MaximumEntropyModelParameters> Fit(
        IDataView input,
        LinearMulticlassModelParametersBase modelParameters
    ) => Fit(input, ModelWeights.Of(modelParameters));

    private protected override IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features) =>
        context.MulticlassClassification.Trainers.LbfgsMaximumEntropy(label, features);

    private protected override MulticlassPredictionTransformer<MaximumEntropyModelParameters> CreateTransformer(
        FitResult result,
        StoredModel model
    )
    {
        var weights = new VBuffer<float>[model.Biases.Length];
        for (var k = 0; k < weights.Length; k++)
            weights[k] = ModelWeights.ToBuffer(model, k);

        // ML.NET cannot save an empty class name. The schema keeps the names in any case.
        var names = Array.Exists(result.Classes!, string.IsNullOrEmpty) ? null : result.Classes;
        var parameters =
            weights.Length == 1
                ? NonPublic.SingleClassModel(Environment, model.Features, names)
                : NonPublic.MulticlassModel<MaximumEntropyModelParameters>(Environment, weights, model.Biases, names);
        return NonPublic.MulticlassTransformer(
            Environment,
            parameters,
            result.Schema,
            Settings.FeatureColumnName,
            Settings.LabelColumnName
        );
    }

    /// <summary>The options of <see cref="ProxSqnMaximumEntropyMulticlassTrainer"/>.</summary>
    public sealed class Options : ProxSqnOptionsBase;
}
