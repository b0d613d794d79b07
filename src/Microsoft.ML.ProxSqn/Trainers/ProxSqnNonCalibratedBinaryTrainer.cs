using System.Text.Json.Serialization;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>A lasso or elastic-net linear support vector machine, with squared hinge loss. It gives no probabilities.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>Boolean, 0 and 1, or −1 and 1.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>Single: the margin.</description></item>
/// <item><term>PredictedLabel</term><description>Boolean.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnNonCalibratedBinaryTrainer
    : ProxSqnTrainerBase<BinaryPredictionTransformer<LinearBinaryModelParameters>, LinearBinaryModelParameters>
{
    internal ProxSqnNonCalibratedBinaryTrainer(BinaryClassificationCatalog.BinaryClassificationTrainers catalog, Options options)
        : base(catalog, options, UserLoss.Or(options.CustomLoss, new SquaredHingeLoss())) { }

    /// <summary>Trains a model, starting from an earlier one. The start changes how long that takes, not the answer.</summary>
    /// <param name="input">The training data.</param>
    /// <param name="modelParameters">A linear model of the same features, from this trainer or one of ML.NET's.</param>
    public BinaryPredictionTransformer<LinearBinaryModelParameters> Fit(IDataView input, LinearModelParameters modelParameters) =>
        Fit(input, ModelWeights.Of(modelParameters));

    private protected override IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features) =>
        context.BinaryClassification.Trainers.LinearSvm(label, features);

    private protected override BinaryPredictionTransformer<LinearBinaryModelParameters> CreateTransformer(
        FitResult result,
        StoredModel model
    )
    {
        var parameters = NonPublic.BinaryModel(Environment, ModelWeights.ToBuffer(model, 0), model.Biases[0]);
        return NonPublic.BinaryTransformer(Environment, parameters, result.Schema, Settings.FeatureColumnName);
    }

    /// <summary>The options of <see cref="ProxSqnNonCalibratedBinaryTrainer"/>.</summary>
    public sealed class Options : ProxSqnBinaryOptionsBase
    {
        /// <summary>A loss of your own in place of the squared hinge. Its labels are 0 and 1, and the score is the margin.</summary>
        [JsonIgnore]
        public ICustomLoss? CustomLoss { get; set; }

        internal override ICustomLoss? GivenLoss => CustomLoss;
    }
}
