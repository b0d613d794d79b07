using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Trainers;

/// <summary>
/// Trains a log-link model with the logarithm of an exposure as offset, and scores the rate times the exposure. The model is a
/// chain of ML.NET's own transformers, so it loads without this library.
/// </summary>
internal sealed class ExposureEstimator : IEstimator<TransformerChain<ITransformer>>
{
    private const string Score = "Score";

    private readonly string _exposure;
    private readonly ProxSqnOptionsBase _options;
    private readonly Func<ProxSqnOptionsBase, IEstimator<ITransformer>> _createTrainer;

    /// <param name="columnName">The exposure column.</param>
    /// <param name="options">The trainer's options.</param>
    /// <param name="createTrainer">Makes the same trainer with other options.</param>
    public ExposureEstimator(
        string columnName,
        ProxSqnOptionsBase options,
        Func<ProxSqnOptionsBase, IEstimator<ITransformer>> createTrainer
    )
    {
        ArgumentException.ThrowIfNullOrEmpty(columnName);
        if (options.OffsetColumnName is { } offset)
        {
            throw new InvalidOperationException(
                $"WithExposure(\"{columnName}\") makes the offset itself, but OffsetColumnName is '{offset}'. "
                    + "Leave OffsetColumnName unset. To keep another offset, multiply the exposure by its exponential."
            );
        }
        (_exposure, _options, _createTrainer) = (columnName, options, createTrainer);
    }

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
        options.OffsetColumnName = Unused($"log({_exposure})", names);
        var rate = _createTrainer(options).Fit(new LogExposureView(input, _exposure, options.OffsetColumnName));

        // An expression takes few numeric types, and only the one that it was made for, so it gets a copy that is dropped again.
        var (transforms, copy) = (StockContext.Shared.Transforms, Unused($"ProxSqn.Exposure({_exposure})", names));
        var convert = transforms.Conversion.ConvertType(copy, _exposure, DataKind.Double).Fit(input);
        var rates = rate.Transform(convert.Transform(input));
        var multiply = transforms.Expression(Score, "(rate, exposure) => single(rate * exposure)", Score, copy).Fit(rates);
        return new TransformerChain<ITransformer>(convert, rate, multiply, transforms.DropColumns(copy).Fit(rates));
    }

    public SchemaShape GetOutputSchema(SchemaShape inputSchema)
    {
        ArgumentNullException.ThrowIfNull(inputSchema);
        CheckColumn(
            [.. inputSchema.Select(column => column.Name)],
            inputSchema.Any(column =>
                column.Name == _exposure
                && column
                    is { Kind: SchemaShape.Column.VectorKind.Scalar, IsKey: false, ItemType: NumberDataViewType or BooleanDataViewType }
            )
        );

        // The product has none of the annotations of the trainer's score.
        var scored = _createTrainer(_options).GetOutputSchema(inputSchema);
        return new SchemaShape(scored.Select(column => column.Name == Score ? NonPublic.ScalarColumn(Score, column.ItemType) : column));
    }

    private static string Unused(string name, List<string> taken) => taken.Contains(name) ? Unused(name + "_", taken) : name;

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
