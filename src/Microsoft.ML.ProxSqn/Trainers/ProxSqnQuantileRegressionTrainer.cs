using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Lasso and elastic-net quantile regression: the median, or the ends of a prediction interval.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>Any number.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>Single: the predicted quantile.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnQuantileRegressionTrainer
    : ProxSqnTrainerBase<RegressionPredictionTransformer<LinearRegressionModelParameters>, LinearRegressionModelParameters>
{
    internal ProxSqnQuantileRegressionTrainer(RegressionCatalog.RegressionTrainers catalog, Options options)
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

    private static QuantileLoss LossOf(Options options)
    {
        OptionChecks.Require(
            nameof(options.Quantile),
            options.Quantile,
            options.Quantile is > 0 and < 1,
            "above 0 and below 1, such as 0.5 for the median"
        );
        return new QuantileLoss(options.Quantile);
    }

    /// <summary>The options of <see cref="ProxSqnQuantileRegressionTrainer"/>.</summary>
    public sealed class Options : ProxSqnOptionsBase
    {
        /// <summary>The share of labels that should lie below the score. The default is 0.5, the median.</summary>
        public double Quantile { get; set; } = 0.5;
    }
}
