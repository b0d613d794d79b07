using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using LogisticModel = Microsoft.ML.Calibrators.CalibratedModelParametersBase<
    Microsoft.ML.Trainers.LinearBinaryModelParameters,
    Microsoft.ML.Calibrators.PlattCalibrator
>;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Lasso and elastic-net logistic regression.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>Boolean, 0 and 1, −1 and 1, or a share from 0 to 1.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>Single: the log-odds.</description></item>
/// <item><term>Probability</term><description>Single.</description></item>
/// <item><term>PredictedLabel</term><description>Boolean.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnLogisticRegressionBinaryTrainer : ProxSqnTrainerBase<BinaryPredictionTransformer<LogisticModel>, LogisticModel>
{
    internal ProxSqnLogisticRegressionBinaryTrainer(BinaryClassificationCatalog.BinaryClassificationTrainers catalog, Options options)
        : base(catalog, options, new LogisticLoss()) { }

    /// <summary>Trains a model, starting from an earlier one. The start changes how long that takes, not the answer.</summary>
    /// <param name="input">The training data.</param>
    /// <param name="modelParameters">A linear model of the same features, from this trainer or one of ML.NET's.</param>
    public BinaryPredictionTransformer<LogisticModel> Fit(IDataView input, LinearModelParameters modelParameters) =>
        Fit(input, ModelWeights.Of(modelParameters));

    /// <inheritdoc cref="Fit(IDataView, LinearModelParameters)"/>
    public BinaryPredictionTransformer<LogisticModel> Fit(
        IDataView input,
        CalibratedModelParametersBase<LinearBinaryModelParameters, PlattCalibrator> modelParameters
    ) => Fit(input, modelParameters?.SubModel!);

    private protected override IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features) =>
        context.BinaryClassification.Trainers.LbfgsLogisticRegression(label, features);

    private protected override BinaryPredictionTransformer<LogisticModel> CreateTransformer(FitResult result, StoredModel model)
    {
        var parameters = NonPublic.BinaryModel(Environment, ModelWeights.ToBuffer(model, 0), model.Biases[0]);
        return NonPublic.BinaryTransformer(
            Environment,
            NonPublic.Logistic(Environment, parameters),
            result.Schema,
            Settings.FeatureColumnName
        );
    }

    /// <summary>The options of <see cref="ProxSqnLogisticRegressionBinaryTrainer"/>.</summary>
    public sealed class Options : ProxSqnBinaryOptionsBase;
}
