using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Explaining;

/// <summary>All that it takes to read a model: its linear predictor, the features that this sees, and which of them belong together.</summary>
/// <param name="Steps">The transformers that lead from the model's input to the features.</param>
/// <param name="Predictor">The linear predictor.</param>
/// <param name="Weights">Its numbers.</param>
/// <param name="Names">The names of its slots, and of its classes if it has any.</param>
/// <param name="Groups">Slots that make one contribution together. Every other slot makes its own.</param>
internal sealed record LinearPart(
    ITransformer[] Steps,
    ISingleFeaturePredictionTransformer<object> Predictor,
    ModelWeights Weights,
    SlotNames Names,
    IEnumerable<FeatureGroup> Groups
)
{
    /// <summary>Whether its margins are outputs in their own right, rather than those of classes of which one is predicted.</summary>
    public bool HasSeveralOutputs { get; init; }

    /// <summary>The non-zero weights, by slot and then by class.</summary>
    public List<Coefficient> Coefficients() =>
        [
            .. Weights
                .Weights.SelectMany(
                    (row, output) =>
                        row.Items()
                            .Where(item => item.Value != 0)
                            .Select(item => new Coefficient(Names, item.Key, output, item.Value, double.NaN))
                )
                .OrderBy(coefficient => coefficient.Index),
        ];

    /// <summary>The rows as the predictor gets them. It throws if they lack its features.</summary>
    public static IDataView Featurize(ITransformer[] steps, ISingleFeaturePredictionTransformer<object> predictor, IDataView data)
    {
        var (view, name) = (steps.Aggregate(data, (rows, step) => step.Transform(rows)), predictor.FeatureColumnName);
        var type = view.Schema.GetColumnOrNull(name)?.Type;
        if (predictor.FeatureColumnType.Equals(type))
            return view;
        throw new ArgumentException(
            ReportText.Printable(
                $"The model reads the column '{name}' as {predictor.FeatureColumnType}, but "
                    + (type is null ? "the data has no such column. " : $"in the data it is {type}. ")
                    + "Use the whole fitted pipeline, or give the predictor alone what the pipeline's transforms put out."
            )
        );
    }
}
