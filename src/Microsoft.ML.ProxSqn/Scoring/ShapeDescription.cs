using System.Text.Json;
using System.Text.Json.Serialization;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Shapes;

namespace Microsoft.ML.Trainers.ProxSqn.Scoring;

/// <summary>
/// What a model's transforms do not tell of its shapes. It is JSON in an annotation on a spare column of the predictor's training schema,
/// which is the one place that survives saving and loading by plain ML.NET.
/// </summary>
/// <param name="Format">Counts up if a change would mislead an older reader.</param>
/// <param name="Model">The shapes.</param>
/// <param name="Slots">The slots of the predictor's features. An exposure adds one more.</param>
internal sealed record ShapeDescription(int Format, ShapeModel Model, SlotMeaning[] Slots)
{
    public const int CurrentFormat = 1;

    private const string Name = "ProxSqn.Shapes";

    private static readonly JsonSerializerOptions Json = new() { NumberHandling = JsonNumberHandling.AllowNamedFloatingPointLiterals };

    /// <summary>The description that a predictor carries, or null if it has none.</summary>
    public static ShapeDescription? Of(ITransformer predictor)
    {
        if (ColumnOf(predictor) is not { } column)
            return null;
        ReadOnlyMemory<char> text = default;
        column.Annotations.GetValue(Name, ref text);
        var description = JsonSerializer.Deserialize<ShapeDescription>(text.Span, Json)!;
        return description.Format == CurrentFormat
            ? description
            : throw new NotSupportedException(
                $"This model's shapes are described in format {description.Format}, from a newer ProxSqn.ML. Update the package to read them."
            );
    }

    /// <summary>A schema with the description of a predictor added, if that has one.</summary>
    public static DataViewSchema Carry(ITransformer predictor, DataViewSchema schema)
    {
        if (ColumnOf(predictor) is not { } column)
            return schema;
        var builder = new DataViewSchema.Builder();
        builder.AddColumns(schema);
        builder.AddColumns([column]);
        return builder.ToSchema();
    }

    /// <summary>The slots of each function.</summary>
    public IEnumerable<FeatureGroup> Groups() =>
        Enumerable
            .Range(0, Slots.Length)
            .GroupBy(slot => Slots[slot].Function)
            .Select(slots => new FeatureGroup(Model.Functions[slots.Key].Name(), [.. slots]));

    /// <summary>A slot's name, or null if it is none of the shapes'.</summary>
    public string? NameOf(int slot) => slot < Slots.Length ? Slots[slot].Name(Model.Functions[Slots[slot].Function]) : null;

    /// <summary>It is written out only when it is asked for.</summary>
    public void AddTo(DataViewSchema.Builder schema)
    {
        var annotations = new DataViewSchema.Annotations.Builder();
        annotations.Add(
            Name,
            TextDataViewType.Instance,
            (ref ReadOnlyMemory<char> text) => text = JsonSerializer.Serialize(this, Json).AsMemory()
        );
        schema.AddColumn(Name, BooleanDataViewType.Instance, annotations.ToAnnotations());
    }

    private static DataViewSchema.Column? ColumnOf(ITransformer predictor) =>
        NonPublic.TrainingSchemaOf(predictor)?.GetColumnOrNull(Name) is { } column
        && column.Annotations.Schema.GetColumnOrNull(Name) is not null
            ? column
            : null;
}
