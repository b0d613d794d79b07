using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Survival;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// Lasso and elastic-net Cox regression, for the time to an event that some rows have not had yet. The model has no bias, whatever
/// <see cref="ProxSqnOptionsBase.FitBias"/> says: <see cref="ProxSqnSurvivalExtensions"/> give its baseline and its survival curves.
/// </summary>
/// <remarks>
/// <list type="table">
/// <listheader><term>Column</term><description>Type</description></listheader>
/// <item><term>Label (input)</term><description>Any number that is 0 or more: the time of the event, or when the row was last seen without it.</description></item>
/// <item><term>Event (input)</term><description>True or 1 for an event, and false or 0 for a censored row.</description></item>
/// <item><term>Features (input)</term><description>A vector of Single of known size.</description></item>
/// <item><term>Score</term><description>Single: the logarithm of the relative hazard. A higher score means an earlier event.</description></item>
/// </list>
/// </remarks>
public sealed class ProxSqnCoxRegressionTrainer
    : ProxSqnTrainerBase<RegressionPredictionTransformer<LinearRegressionModelParameters>, LinearRegressionModelParameters>
{
    internal ProxSqnCoxRegressionTrainer(RegressionCatalog.RegressionTrainers catalog, Options options)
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
    )
    {
        var baselines = result.Baselines![result.Models.FindIndex(fit => fit.Model == model)];
        return RegressionTransformer<LinearRegressionModelParameters>(result with { Schema = baselines.AddTo(result.Schema) }, model);
    }

    private static CoxLoss LossOf(Options options)
    {
        OptionChecks.ColumnName(nameof(options.EventColumnName), options.EventColumnName ?? "");
        OptionChecks.ColumnName(nameof(options.StrataColumnName), options.StrataColumnName);
        OptionChecks.Require(nameof(options.Ties), (int)options.Ties, Enum.IsDefined(options.Ties), "Efron or Breslow");
        var fault = options switch
        {
            { Cluster.Size: > 1 } => "Cox regression cannot run on a Cluster, as each event is compared with the rows of all shards. "
                + "Fit it in one process, which streams features that do not fit in memory.",
            { Curvature: CurvatureKind.None or CurvatureKind.RankOne }
            or not { BatchSize: null, StepsPerStage: null or 1, CurvatureInterval: null, DiagonalShrinkage: null } =>
                "Cox's loss is no sum over single rows, so it takes no mini-batch steps. "
                    + "Leave Curvature at Auto, and BatchSize, StepsPerStage, CurvatureInterval and DiagonalShrinkage null.",
            { TimeColumnName: { } time } when time == options.LabelColumnName =>
                "TimeColumnName orders the folds, as by the date of entry, and must not be the time to the event. "
                    + "Name that with LabelColumnName alone.",
            _ => null,
        };
        return fault is null ? new CoxLoss(options.Ties) : throw new ArgumentException(fault);
    }

    /// <summary>The options of <see cref="ProxSqnCoxRegressionTrainer"/>. The label is the time.</summary>
    public sealed class Options : ProxSqnOptionsBase
    {
        /// <summary>A column that is true or 1 for an event, and false or 0 for a censored row. The default is <c>Event</c>.</summary>
        public string EventColumnName { get; set; } = "Event";

        /// <summary>A column of text, numbers or keys. Each value has a baseline hazard of its own, and rows are compared only within it.</summary>
        public string? StrataColumnName { get; set; }

        /// <summary>How events at the same time are treated. The default is <see cref="TieMethod.Efron"/>.</summary>
        public TieMethod Ties { get; set; }
    }
}
