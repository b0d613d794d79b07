using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Lasso and elastic-net regression of several outputs at once, with squared loss.</summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>A vector of numbers of known size.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>A vector of Single: each output's predicted value.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnMultiOutputTrainer : ProxSqnTrainerBase<VectorPredictionTransformer, LinearMulticlassModelParameters>
{
    internal ProxSqnMultiOutputTrainer(RegressionCatalog.RegressionTrainers catalog, Options options)
        : base(catalog, options, new SquaredOutputsLoss(options.StandardizeOutputs)) => OutputLabels.Check(Settings);

    /// <summary>Trains a model, starting from an earlier one. The start changes how long that takes, not the answer.</summary>
    /// <param name="input">The training data.</param>
    /// <param name="modelParameters">A model of the same features and outputs.</param>
    public VectorPredictionTransformer Fit(IDataView input, LinearMulticlassModelParameters modelParameters) =>
        Fit(input, ModelWeights.Of(modelParameters));

    private protected override IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features) =>
        VectorScoring.Shape(context, label, areTags: false);

    private protected override VectorPredictionTransformer CreateTransformer(FitResult result, StoredModel model) =>
        VectorScoring.Create(Environment, result.Schema[Settings.FeatureColumnName], model, result.Classes!, areTags: false);

    /// <summary>The options of <see cref="ProxSqnMultiOutputTrainer"/>.</summary>
    public sealed class Options : ProxSqnOptionsBase
    {
        /// <summary>
        /// Whether each output is divided by its standard deviation in training, so that one l1 suits outputs in any units. Scores and
        /// weights stay in the outputs' own units, but l1 and the report's losses do not. The default is false.
        /// </summary>
        public bool StandardizeOutputs { get; set; }
    }
}
