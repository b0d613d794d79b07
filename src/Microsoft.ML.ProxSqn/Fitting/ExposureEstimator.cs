using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Scoring;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>
/// Trains a log-link model with the logarithm of an exposure as offset. In the model that logarithm is one more feature, of weight
/// 1, so the last predictor alone gives the rate times the exposure: permutation importance runs nothing else. The model saves as
/// a chain of ML.NET's own transformers, so it loads without this library.
/// </summary>
internal sealed class ExposureEstimator : IEstimator<TransformerChain<ITransformer>>
{
    private const string Suffix = "WithExposure";

    private readonly string _exposure;
    private readonly ProxSqnOptionsBase _options;

    /// <param name="columnName">The exposure column.</param>
    /// <param name="trainer">The trainer, whose options say whether it has shapes.</param>
    public ExposureEstimator(string columnName, IShapeTrainer trainer)
    {
        ArgumentException.ThrowIfNullOrEmpty(columnName);
        if (trainer.Options.OffsetColumnName is { } offset)
        {
            throw new InvalidOperationException(
                $"WithExposure(\"{columnName}\") makes the offset itself, but OffsetColumnName is '{offset}'. "
                    + "Leave OffsetColumnName unset. To keep another offset, multiply the exposure by its exponential."
            );
        }
        (_exposure, _options, Trainer) = (columnName, trainer.Options, trainer);
    }

    public IShapeTrainer Trainer { get; }

    public string ColumnName => _exposure;

    /// <summary>The feature column that the trainer was given, if this is the one that its model adds.</summary>
    public static string? FeaturesBehind(string column) =>
        column.TrimEnd('_') is var name && name.EndsWith(Suffix, StringComparison.Ordinal) ? name[..^Suffix.Length] : null;

    public TransformerChain<ITransformer> Fit(IDataView input)
    {
        ArgumentNullException.ThrowIfNull(input);
        var names = input.Schema.Select(column => column.Name).ToList();
        try
        {
            var type = input.Schema.GetColumnOrNull(_exposure)?.Type;
            CheckColumn(names, type is NumberDataViewType or BooleanDataViewType);
        }
        catch (ArgumentException error) when (_options.Cluster is { Size: > 1 } ranks)
        {
            // The other ranks have begun the fit, and would wait for this one.
            new Cluster(ranks).Fail(error);
            throw;
        }

        var options = _options.Copy();
        var (logarithm, features) = Names(names);
        options.OffsetColumnName = logarithm;
        var fitted = Estimator(options).Fit(new LogExposureView(input, _exposure, logarithm));
        ITransformer[] steps = [.. fitted as IEnumerable<ITransformer> ?? [fitted]];
        var rate = (RegressionPredictionTransformer<PoissonRegressionModelParameters>)steps[^1];

        var (context, chain) = (StockContext.Shared, new TransformerChain<ITransformer>());
        Array.ForEach(steps[..^1], Append);
        Append(context.Transforms.Conversion.ConvertType(logarithm, _exposure, DataKind.Single).Fit(input));
        Append(new Logarithm(input, logarithm));
        Append(NonPublic.AppendSlot(context, features, rate.FeatureColumnName, logarithm));
        Append(context.Transforms.DropColumns(logarithm).Fit(input));

        var model = NonPublic.RegressionModel<PoissonRegressionModelParameters>(
            context,
            ModelWeights.WithUnitWeight(rate.Model),
            rate.Model.Bias
        );
        ProxSqnReportExtensions.Attach(model, fitted.GetTrainingReport());
        Append(NonPublic.RegressionTransformer(context, model, ShapeDescription.Carry(rate, input.Schema), features));
        return chain;

        void Append(ITransformer step) => (chain, input) = (chain.Append(step), step.Transform(input));
    }

    public SchemaShape GetOutputSchema(SchemaShape inputSchema)
    {
        ArgumentNullException.ThrowIfNull(inputSchema);
        List<string> names = [.. inputSchema.Select(column => column.Name)];
        CheckColumn(
            names,
            inputSchema.Any(column =>
                column.Name == _exposure
                && column
                    is { Kind: SchemaShape.Column.VectorKind.Scalar, IsKey: false, ItemType: NumberDataViewType or BooleanDataViewType }
            )
        );

        var scored = Estimator(_options).GetOutputSchema(inputSchema);
        var (logarithm, features) = Names(names);
        var extended = StockContext
            .Shared.Transforms.Concatenate(features, _options.FeatureColumnName, logarithm)
            .GetOutputSchema(new SchemaShape(inputSchema.Append(NonPublic.ScalarColumn(logarithm, NumberDataViewType.Single))));
        return new SchemaShape([.. scored.SkipLast(1), extended.First(column => column.Name == features), scored[^1]]);
    }

    /// <summary>The columns of the logarithm, which names its slot too, and of the features with it.</summary>
    private (string Logarithm, string Features) Names(List<string> taken) =>
        (Spelling.Unused($"log({_exposure})", taken), Spelling.Unused(_options.FeatureColumnName + Suffix, taken));

    private IEstimator<ITransformer> Estimator(ProxSqnOptionsBase options) =>
        options.Shapes is null
            ? (IEstimator<ITransformer>)Trainer.With(options)
            : new ShapeEstimator(Trainer.With(options), options.Shapes);

    private void CheckColumn(List<string> names, bool isNumber)
    {
        if (isNumber)
            return;
        var fault = names.Contains(_exposure)
            ? "must be one number a row. Load it as a numeric scalar, or convert text with "
                + $"mlContext.Transforms.Conversion.ConvertType(\"{_exposure}\", outputKind: DataKind.Double) before the trainer."
            : $"is not in the data. {Spelling.Hint(_exposure, names)} Give WithExposure the column's name.";
        throw new ArgumentOutOfRangeException(null, ReportText.Printable($"The exposure column '{_exposure}' {fault}"));
    }
}
