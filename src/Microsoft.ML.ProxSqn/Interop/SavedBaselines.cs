using Microsoft.ML.Data;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>
/// A Cox model's baselines. ML.NET's linear model has no place for them, but its transformer saves the schema that it was trained on. So
/// they travel as annotations of a spare column there, which scoring never looks at.
/// </summary>
/// <param name="StrataColumn">The column that picks a row's baseline, if any.</param>
/// <param name="OffsetColumn">The column that is added to the score, if any.</param>
/// <param name="Curves">One for each stratum.</param>
internal sealed record SavedBaselines(string? StrataColumn, string? OffsetColumn, List<SurvivalCurve> Curves)
{
    /// <summary>Texts: the two columns' names, and the strata's. Numbers: for each stratum its number of steps, their times, and their log hazards.</summary>
    private const string Column = "ProxSqn.Survival",
        Texts = "Names",
        Numbers = "Baselines";

    /// <summary>Those in a transformer's training schema, or null if it has none.</summary>
    public static SavedBaselines? Read(DataViewSchema schema)
    {
        if (schema.GetColumnOrNull(Column)?.Annotations is not { } annotations)
            return null;
        if (
            annotations.Schema.GetColumnOrNull(Texts)?.Type.RawType != typeof(VBuffer<ReadOnlyMemory<char>>)
            || annotations.Schema.GetColumnOrNull(Numbers)?.Type.RawType != typeof(VBuffer<double>)
        )
            throw Damaged();
        var (savedTexts, savedNumbers) = (default(VBuffer<ReadOnlyMemory<char>>), default(VBuffer<double>));
        annotations.GetValue(Texts, ref savedTexts);
        annotations.GetValue(Numbers, ref savedNumbers);
        var (texts, numbers) = (savedTexts.DenseValues().Select(text => text.ToString()).ToArray(), savedNumbers.DenseValues().ToArray());
        var (curves, at) = (new List<SurvivalCurve>(), 0);
        foreach (var name in texts.Skip(2))
        {
            var steps =
                at < numbers.Length && numbers[at] >= 0 && 2 * numbers[at] < numbers.Length - at ? (int)numbers[at++] : throw Damaged();
            curves.Add(new SurvivalCurve(texts[0] == "" ? null : name, numbers[at..(at += steps)], numbers[at..(at += steps)]));
        }
        return curves.Count > 0 && at == numbers.Length
            ? new(texts[0] == "" ? null : texts[0], texts[1] == "" ? null : texts[1], curves)
            : throw Damaged();
    }

    public DataViewSchema AddTo(DataViewSchema schema)
    {
        ReadOnlyMemory<char>[] texts =
        [
            StrataColumn.AsMemory(),
            OffsetColumn.AsMemory(),
            .. Curves.Select(curve => curve.Stratum.AsMemory()),
        ];
        var count = Curves.Sum(curve => 1 + 2 * curve.LogHazards.Length);
        var annotations = new DataViewSchema.Annotations.Builder();
        annotations.Add(
            Texts,
            new VectorDataViewType(TextDataViewType.Instance, texts.Length),
            (ref VBuffer<ReadOnlyMemory<char>> value) => value = new(texts.Length, [.. texts])
        );
        annotations.Add(
            Numbers,
            new VectorDataViewType(NumberDataViewType.Double, count),
            (ref VBuffer<double> value) => value = new(count, Flatten())
        );
        var builder = new DataViewSchema.Builder();
        builder.AddColumns(schema);
        builder.AddColumn(Column, NumberDataViewType.Single, annotations.ToAnnotations());
        return builder.ToSchema();
    }

    private static InvalidOperationException Damaged() => new("The model's baseline hazards are damaged. Save the fitted model again.");

    private double[] Flatten()
    {
        var numbers = new List<double>();
        foreach (var curve in Curves)
        {
            numbers.Add(curve.LogHazards.Length);
            numbers.AddRange(curve.Times);
            numbers.AddRange(curve.LogHazards);
        }
        return [.. numbers];
    }
}
