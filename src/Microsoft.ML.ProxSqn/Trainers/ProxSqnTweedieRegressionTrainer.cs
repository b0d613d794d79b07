using Microsoft.ML.Data;
using Microsoft.ML.SearchSpace;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Lasso and elastic-net Tweedie and Gamma regression with a log link, for amounts such as insurance claims.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>Any number that is 0 or more; above 0 for Gamma.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>Single: the expected amount per unit of exposure.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnTweedieRegressionTrainer
    : ProxSqnTrainerBase<RegressionPredictionTransformer<PoissonRegressionModelParameters>, PoissonRegressionModelParameters>
{
    internal ProxSqnTweedieRegressionTrainer(RegressionCatalog.RegressionTrainers catalog, Options options)
        : base(catalog, options, LossOf(options)) { }

    /// <summary>Trains a model, starting from an earlier one. The start changes how long that takes, not the answer.</summary>
    /// <param name="input">The training data.</param>
    /// <param name="modelParameters">A linear model of the same features, from this trainer or one of ML.NET's.</param>
    public RegressionPredictionTransformer<PoissonRegressionModelParameters> Fit(IDataView input, LinearModelParameters modelParameters) =>
        Fit(input, ModelWeights.Of(modelParameters));

    /// <summary>
    /// This trainer for rows of unequal exposure, such as years insured. It trains with the exposure's logarithm as offset, and its
    /// score is the expected amount of the row: the rate times the exposure. The saved model scores in plain ML.NET.
    /// </summary>
    /// <param name="columnName">
    /// A numeric column, which scoring needs too. Training skips a row where it is 0 or missing, and refuses a negative value.
    /// </param>
    /// <exception cref="InvalidOperationException"><see cref="ProxSqnOptionsBase.OffsetColumnName"/> is set.</exception>
    public IEstimator<TransformerChain<ITransformer>> WithExposure(string columnName) => new ExposureEstimator(columnName, this);

    private protected override IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features) =>
        context.Regression.Trainers.OnlineGradientDescent(label, features);

    private protected override RegressionPredictionTransformer<PoissonRegressionModelParameters> CreateTransformer(
        FitResult result,
        StoredModel model
    ) => RegressionTransformer<PoissonRegressionModelParameters>(result, model);

    private static TweedieDevianceLoss LossOf(Options options)
    {
        OptionChecks.Require(nameof(options.Power), options.Power, options.Power is >= 1 and <= 2, "from 1 (Poisson) to 2 (Gamma)");
        return new TweedieDevianceLoss(options.Power);
    }

    /// <summary>The options of <see cref="ProxSqnTweedieRegressionTrainer"/>.</summary>
    public sealed class Options : ProxSqnOptionsBase
    {
        /// <summary>The variance grows with the mean to this power, from 1 (Poisson) to 2 (Gamma). The default is 1.5.</summary>
        [Range(1.05, 1.95, init: 1.5)]
        public double Power { get; set; } = 1.5;
    }
}
