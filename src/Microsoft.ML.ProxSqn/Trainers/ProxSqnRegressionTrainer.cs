using System.Text.Json.Serialization;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Lasso and elastic-net regression with squared loss, or with Huber loss to resist outliers.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>Any number.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>Single: the predicted value.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnRegressionTrainer
    : ProxSqnTrainerBase<RegressionPredictionTransformer<LinearRegressionModelParameters>, LinearRegressionModelParameters>
{
    internal ProxSqnRegressionTrainer(RegressionCatalog.RegressionTrainers catalog, Options options)
        : base(catalog, options, LossOf(options)) { }

    /// <summary>Trains a model, starting from an earlier one. The start changes how long that takes, not the answer.</summary>
    /// <param name="input">The training data.</param>
    /// <param name="modelParameters">A linear model of the same features, from this trainer or one of ML.NET's.</param>
    public RegressionPredictionTransformer<LinearRegressionModelParameters> Fit(IDataView input, LinearModelParameters modelParameters) =>
        Fit(input, ModelWeights.Of(modelParameters));

    private protected override IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features) =>
        context.Regression.Trainers.OnlineGradientDescent(label, features);

    private protected override RegressionPredictionTransformer<LinearRegressionModelParameters> CreateTransformer(
        FitResult result,
        StoredModel model
    ) => RegressionTransformer<LinearRegressionModelParameters>(result, model);

    private static Loss LossOf(Options options)
    {
        OptionChecks.Positive(nameof(options.HuberDelta), options.HuberDelta);
        if (options is { HuberDelta: not null, CustomLoss: not null })
            throw new ArgumentException("HuberDelta and CustomLoss both set the loss. Leave one of them null.");
        return options.HuberDelta is { } delta ? new HuberLoss(delta) : UserLoss.Or(options.CustomLoss, new SquaredErrorLoss());
    }

    /// <summary>The options of <see cref="ProxSqnRegressionTrainer"/>.</summary>
    public sealed class Options : ProxSqnOptionsBase
    {
        /// <summary>
        /// If set, the loss is Huber's: squared for residuals up to this size, in the label's units, and linear beyond it.
        /// </summary>
        public double? HuberDelta { get; set; }

        /// <summary>A loss of your own in place of the squared one. The score is the margin.</summary>
        [JsonIgnore]
        public ICustomLoss? CustomLoss { get; set; }

        internal override ICustomLoss? GivenLoss => CustomLoss;
    }
}
