using Microsoft.ML.Data;
using Microsoft.ML.Runtime;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>What all ProxSqn trainers share. A trainer holds no state, so many threads may fit with it at once.</summary>
/// <typeparam name="TTransformer">ML.NET's transformer for the task.</typeparam>
/// <typeparam name="TModel">ML.NET's model parameters for the loss.</typeparam>
public abstract class ProxSqnTrainerBase<TTransformer, TModel> : ITrainerEstimator<TTransformer, TModel>, IShapeTrainer
    where TTransformer : class, ISingleFeaturePredictionTransformer<TModel>
    where TModel : class
{
    private readonly Loss? _loss;

    /// <summary><paramref name="loss"/> is null for softmax, whose classes come from the data.</summary>
    private protected ProxSqnTrainerBase(TrainCatalogBase.CatalogInstantiatorBase catalog, ProxSqnOptionsBase options, Loss? loss)
    {
        ArgumentNullException.ThrowIfNull(catalog);
        (Environment, Settings, _loss) = (NonPublic.EnvironmentOf(catalog), options.Copy(), loss);
        OptionChecks.Check(Settings);
    }

    /// <summary>Tells ML.NET that the trainer needs neither normalized nor cached data.</summary>
    public TrainerInfo Info => NonPublic.TrainerInfo(needsCalibration: Settings is ProxSqnNonCalibratedBinaryTrainer.Options);

    private protected IHostEnvironment Environment { get; }

    private protected ProxSqnOptionsBase Settings { get; private set; }

    ProxSqnOptionsBase IShapeTrainer.Options => Settings;

    /// <summary>Trains a model. Its report is at <see cref="ProxSqnReportExtensions.GetTrainingReport"/>.</summary>
    /// <param name="input">The training data.</param>
    public TTransformer Fit(IDataView input) => Fit(input, start: null);

    /// <summary>Trains a model whose penalty is judged on other rows, in place of folds. With a given l1 they are not read.</summary>
    /// <param name="input">The training data. The model is fitted to these rows alone.</param>
    /// <param name="validationData">Rows with the same columns, from the same fitted transforms. On a cluster, this rank's shard.</param>
    public TTransformer Fit(IDataView input, IDataView validationData)
    {
        ArgumentNullException.ThrowIfNull(validationData);
        return Fit(input, null, validationData);
    }

    /// <summary>
    /// Trains and validates models along a falling l1, from λmax down to where the data supports no more. Any l1 in the options is
    /// ignored; every model meets the tolerance.
    /// </summary>
    /// <param name="input">The training data.</param>
    public RegularizationPath<TTransformer> FitPath(IDataView input)
    {
        ArgumentNullException.ThrowIfNull(input);
        var result = new FitSession(Environment, Settings, _loss).Run(input, null, null, isPath: true);
        return new RegularizationPath<TTransformer>(
            result.Models[0].Report.Path!,
            result.Models.ConvertAll(fit => Finish(result, fit.Model, fit.Report))
        );
    }

    /// <summary>
    /// This trainer for effects that are not straight lines. The margin is a baseline, plus a function of each feature, plus functions of
    /// some pairs. NaN is a value like any other. The loss, weights, offset, folds and penalty options stay the trainer's.
    /// </summary>
    /// <param name="options">The shapes' own options.</param>
    /// <exception cref="ArgumentException">One of the trainer's options does not combine with shapes.</exception>
    public ShapeEstimator WithShapes(ShapeOptions? options = null) => new(this, options);

    /// <summary>
    /// Estimates the weights without a penalty, with standard errors, p-values and 95% intervals. If l1 and l2 are 0, that is for all
    /// features on all rows. Otherwise the penalty selects features on one half of the rows, and they are estimated on the other.
    /// </summary>
    /// <param name="data">Rows with the trainer's columns. A row's weight counts as so many repeated rows. On a cluster, this rank's shard.</param>
    /// <param name="kind">The kind of standard errors. Robust ones are clustered by any <see cref="ProxSqnOptionsBase.SamplingKeyColumnName"/>.</param>
    /// <exception cref="NotSupportedException">The loss is not a likelihood: Huber, quantile, hinge or a custom one.</exception>
    public InferenceReport Infer(IDataView data, StandardErrorKind kind = StandardErrorKind.Robust)
    {
        ArgumentNullException.ThrowIfNull(data);
        return new InferenceSession(Environment, Settings, _loss, kind).Run(data);
    }

    /// <summary>The columns after scoring. It throws if a column that the trainer needs is missing or of a wrong type.</summary>
    /// <param name="inputSchema">The columns before it.</param>
    public SchemaShape GetOutputSchema(SchemaShape inputSchema)
    {
        ArgumentNullException.ThrowIfNull(inputSchema);
        var checks = new SchemaChecks(inputSchema);
        checks.Check(Settings, _loss?.Domain ?? LabelDomain.Classes);
        checks.CheckFolds(Settings);

        // A pipeline asks for this first thing when it is fitted.
        JitWarmUp.Begin(Settings, _loss);

        // A stock trainer that is never fitted knows the annotations of the score columns. It is shown a label of the one type that
        // it takes.
        var (label, features) = (Settings.LabelColumnName, Settings.FeatureColumnName);
        var stock = StockContext.Shared;
        var shown = new SchemaShape(inputSchema.Where(column => column.Name == label || column.Name == features));
        if (_loss is not null)
        {
            var type = _loss.Domain is LabelDomain.Binary or LabelDomain.Share
                ? BooleanDataViewType.Instance
                : (DataViewType)NumberDataViewType.Single;
            shown = new SchemaShape(shown.Select(column => column.Name == label ? NonPublic.ScalarColumn(label, type) : column));
        }
        else if (shown.First(column => column.Name == label).IsKey)
        {
            shown = new SchemaShape(shown.Select(column => column.Name == label ? NonPublic.AsUInt32Key(column) : column));
        }
        else
        {
            shown = ClassLabels.ToKeys(stock.Transforms, label).GetOutputSchema(shown);
        }

        var scores = StockTrainer(stock, label, features).GetOutputSchema(shown).Where(column => !shown.Contains(column)).ToList();
        return new SchemaShape(inputSchema.Where(column => !scores.Exists(score => score.Name == column.Name)).Concat(scores));
    }

    IShapeTrainer IShapeTrainer.With(ProxSqnOptionsBase options)
    {
        var other = (ProxSqnTrainerBase<TTransformer, TModel>)MemberwiseClone();
        other.Settings = options;
        return other;
    }

    FitResult IShapeTrainer.Run(IDataView input, IDataView? validationData) =>
        new FitSession(Environment, Settings, _loss).Run(input, validationData, null, isPath: false);

    ITransformer IShapeTrainer.Predictor(FitResult result, StoredModel model, TrainingReport report) => Finish(result, model, report);

    private protected TTransformer Fit(IDataView input, ModelWeights? start, IDataView? validationData = null)
    {
        ArgumentNullException.ThrowIfNull(input);
        var result = new FitSession(Environment, Settings, _loss).Run(input, validationData, start, isPath: false);
        return Finish(result, result.Models[0].Model, result.Models[0].Report);
    }

    /// <summary>A trainer of ML.NET's own with the same output columns.</summary>
    private protected abstract IEstimator<ITransformer> StockTrainer(MLContext context, string label, string features);

    private protected abstract TTransformer CreateTransformer(FitResult result, StoredModel model);

    private protected RegressionPredictionTransformer<TParameters> RegressionTransformer<TParameters>(FitResult result, StoredModel model)
        where TParameters : RegressionModelParameters
    {
        var parameters = NonPublic.RegressionModel<TParameters>(Environment, ModelWeights.ToBuffer(model, 0), model.Biases[0]);
        return NonPublic.RegressionTransformer(Environment, parameters, result.Schema, Settings.FeatureColumnName);
    }

    private TTransformer Finish(FitResult result, StoredModel model, TrainingReport report)
    {
        var transformer = CreateTransformer(result, model);
        ProxSqnReportExtensions.Attach(transformer.Model, report);
        return transformer;
    }
}
