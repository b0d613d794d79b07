using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>The outputs of a vector label.</summary>
internal static class OutputLabels
{
    public static bool IsVector(this LabelDomain domain) => domain is LabelDomain.Numbers or LabelDomain.Tags;

    /// <summary>Each output's name: its key's value or its slot's name, or else its place. Throws if there are too few or too many.</summary>
    public static string[] Names(DataViewSchema.Column label, LabelDomain domain)
    {
        var type = (VectorDataViewType)label.Type;
        var count = (type.ItemType as KeyDataViewType)?.Count ?? (ulong)type.Size;
        if (count is < 2 or > ClassLabels.MostClasses)
        {
            var (noun, single) =
                domain == LabelDomain.Tags
                    ? ("tag", "BinaryClassification.Trainers.ProxSqnLogisticRegression")
                    : ("output", "Regression.Trainers.ProxSqn");
            throw new ArgumentException(
                ReportText.Printable(
                    count < 2
                        ? $"The label column '{label.Name}' has only one {noun}, or none, but ML.NET's vector scores need two or more. Give mlContext.{single} a scalar label."
                        : FormattableString.Invariant(
                            $"The label column '{label.Name}' has {count:N0} {noun}s, and {ClassLabels.MostClasses:N0} is the most. "
                        ) + "If few of them occur, make keys of those with MapValueToKey."
                )
            );
        }
        var (slots, values) = (new SlotNames(label, null), type.ItemType is KeyDataViewType ? ClassLabels.Names(label) : null);
        return
        [
            .. Enumerable
                .Range(0, (int)count)
                .Select(k =>
                    values is null ? slots.Feature(k)
                    : values[k] is { Length: > 0 } value ? value
                    : $"{label.Name}[{k}]"
                ),
        ];
    }

    /// <summary>Whether two label columns have the same outputs, though one may be a list of another length.</summary>
    public static bool AreSame(DataViewSchema.Column one, DataViewSchema.Column other, LabelDomain domain) =>
        Names(one, domain).SequenceEqual(Names(other, domain));

    /// <summary>Throws for an option that means nothing with several outputs.</summary>
    public static void Check(ProxSqnOptionsBase options)
    {
        if (options.OffsetColumnName is not null)
            throw new ArgumentException("A model of several outputs has no offset. Leave OffsetColumnName null.");
        var rule = options.FeatureRules.ToList().FindIndex(own => !IsFreeOfUnits(own.LowerBound) || !IsFreeOfUnits(own.UpperBound));
        if (options is ProxSqnMultiOutputTrainer.Options { StandardizeOutputs: true } && rule >= 0)
        {
            throw new ArgumentException(
                $"With StandardizeOutputs a bound can only be 0, as the outputs differ in their units, but FeatureRules[{rule}] has another. "
                    + "Make it 0 or null, or turn StandardizeOutputs off."
            );
        }

        static bool IsFreeOfUnits(double? bound) => bound is null or 0 or double.NegativeInfinity or double.PositiveInfinity;
    }

    /// <summary>The names of scored rows' outputs, and each row's label and scores, which hold until the next. A missing label is NaN.</summary>
    public static (string[] Names, IEnumerable<(double[] Labels, float[] Scores)> Rows) Scored(
        IDataView data,
        string label,
        string score,
        LabelDomain domain
    )
    {
        new SchemaChecks(data.Schema).CheckScored(label, score, domain);
        var (names, scores) = (Names(data.Schema[label], domain), data.Schema[score]);
        var (scoreNames, size) = (new SlotNames(scores, null), ((VectorDataViewType)scores.Type).Size);

        // A place is no name, so either side may lack them.
        var differing = Enumerable
            .Range(0, names.Length)
            .FirstOrDefault(k => scoreNames.Feature(k) != names[k] && !IsPlace(names[k], k) && !IsPlace(scoreNames.Feature(k), k), -1);
        if (size != names.Length || differing >= 0)
        {
            throw new ArgumentException(
                ReportText.Printable(
                    (
                        size != names.Length
                            ? $"The label column '{label}' has {names.Length} outputs, but the score column '{score}' has {size}. "
                            : $"Output {differing} is '{names[differing]}' in the label column '{label}', but '{scoreNames.Feature(differing)}' in the score column '{score}'. "
                    ) + "Make the label with the same fitted transforms as in training."
                )
            );
        }
        return (names, Rows(data, data.Schema[label], scores, domain));

        static bool IsPlace(string name, int k) => name.EndsWith($"[{k}]", StringComparison.Ordinal) || name == $"{k}";
    }

    private static IEnumerable<(double[], float[])> Rows(
        IDataView data,
        DataViewSchema.Column label,
        DataViewSchema.Column score,
        LabelDomain domain
    )
    {
        using var cursor = data.GetRowCursor([label, score]);
        var layout = VectorReader.LayoutOf(label, domain);
        var (reader, getter, read) = (
            VectorReader.For(cursor, label, layout),
            cursor.GetGetter<VBuffer<float>>(score),
            default(VBuffer<float>)
        );
        var (labels, scores) = (new double[layout.Outputs], new float[layout.Outputs]);
        while (cursor.MoveNext())
        {
            if (double.IsFinite(reader.Read()))
                layout.Unpack(reader.Label, 0, labels);
            else
                Array.Fill(labels, double.NaN);
            getter(ref read);
            read.CopyTo(scores);
            yield return (labels, scores);
        }
    }
}
