using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Scoring;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// A ProxSqn trainer that fits a function of each feature, and of some pairs. Its model is a chain of ML.NET's own transforms, which ends in
/// the trainer's usual predictor. Beside that one's columns it adds the vector that the predictor is linear in.
/// </summary>
public sealed class ShapeEstimator : IEstimator<TransformerChain<ITransformer>>
{
    private readonly IShapeTrainer _trainer;

    internal ShapeEstimator(IShapeTrainer trainer, ShapeOptions? options)
    {
        var settings = trainer.Options.Copy();
        settings.Shapes = new ShapeOptions { MaximumNumberOfPairs = options?.MaximumNumberOfPairs };
        ShapeChecks.Check(settings, settings.Shapes);
        _trainer = trainer.With(settings);
    }

    /// <summary>Trains a model. Its functions are at <see cref="ProxSqnShapeExtensions.GetShapes"/>.</summary>
    /// <param name="input">The training data.</param>
    public TransformerChain<ITransformer> Fit(IDataView input)
    {
        ArgumentNullException.ThrowIfNull(input);
        return ToChain(_trainer.Run(input, null));
    }

    /// <summary>Trains a model whose penalty is judged on other rows, in place of folds. With a given l1 they are not read.</summary>
    /// <param name="input">The training data. The model is fitted to these rows alone.</param>
    /// <param name="validationData">Rows with the same columns, from the same fitted transforms.</param>
    public TransformerChain<ITransformer> Fit(IDataView input, IDataView validationData)
    {
        ArgumentNullException.ThrowIfNull(input);
        ArgumentNullException.ThrowIfNull(validationData);
        return ToChain(_trainer.Run(input, validationData));
    }

    /// <inheritdoc cref="ProxSqnPoissonRegressionTrainer.WithExposure"/>
    /// <exception cref="InvalidOperationException">The trainer is neither the Poisson nor the Tweedie one.</exception>
    public IEstimator<TransformerChain<ITransformer>> WithExposure(string columnName) =>
        _trainer is ProxSqnPoissonRegressionTrainer or ProxSqnTweedieRegressionTrainer
            ? new ExposureEstimator(columnName, _trainer)
            : throw new InvalidOperationException(
                "WithExposure needs a model whose score is e to the margin. Use ProxSqnPoissonRegression or ProxSqnTweedieRegression, or set OffsetColumnName."
            );

    /// <summary>The columns after scoring. It throws if a column that the trainer needs is missing or of a wrong type.</summary>
    /// <param name="inputSchema">The columns before it.</param>
    public SchemaShape GetOutputSchema(SchemaShape inputSchema)
    {
        var scored = _trainer.GetOutputSchema(inputSchema);
        var terms = NonPublic.VectorColumn(ColumnName(inputSchema.Select(column => column.Name)));
        return new SchemaShape([.. scored.Where(inputSchema.Contains), terms, .. scored.Where(column => !inputSchema.Contains(column))]);
    }

    private string ColumnName(IEnumerable<string> taken) => Spelling.Unused($"{_trainer.Options.FeatureColumnName}Shapes", [.. taken]);

    private TransformerChain<ITransformer> ToChain(FitResult result)
    {
        var (options, report) = (_trainer.Options.Copy(), result.Models[0].Report);
        options.FeatureColumnName = ColumnName(result.Schema.Select(column => column.Name));
        var features = new ShapeFeatures(report.Shapes!, result.Schema, _trainer.Options.FeatureColumnName, options.FeatureColumnName);

        var builder = new DataViewSchema.Builder();
        builder.AddColumns([result.Schema[options.LabelColumnName]]);
        builder.AddColumn(options.FeatureColumnName, new VectorDataViewType(NumberDataViewType.Single, features.Length));
        new ShapeDescription(ShapeDescription.CurrentFormat, report.Shapes!, [.. features.Slots.Select(slot => slot.Meaning)]).AddTo(
            builder
        );
        var schema = builder.ToSchema();
        var model = new StoredModel(
            features.Length,
            features.Slots.Select(slot => slot.Weights),
            features.Biases,
            new SlotNames(schema[options.FeatureColumnName], result.Classes)
        );
        return features.Steps.Append(_trainer.With(options).Predictor(result with { Schema = schema }, model, report));
    }
}
