using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Runtime;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>The classes of a multiclass label.</summary>
internal static class ClassLabels
{
    public const int MostClasses = 1 << 16;

    /// <summary>Up to this many classes, even a row for each is soon fitted.</summary>
    private const int FewClasses = 1000;

    /// <summary>With fewer rows a class than this, most classes have one row, and nothing can be learned or validated.</summary>
    private const int LeastRowsPerClass = 2;

    private const string IdentifierCure =
        "If it is an identifier, set LabelColumnName to the column of classes; to predict a number, use mlContext.Regression.Trainers.ProxSqn";

    /// <summary>Numeric labels become keys in rising order, so that <c>MapKeyToValue</c> turns a prediction back into the number.</summary>
    public static ValueToKeyMappingEstimator ToKeys(TransformsCatalog transforms, string label) =>
        transforms.Conversion.MapValueToKey(label, keyOrdinality: ValueToKeyMappingEstimator.KeyOrdinality.ByValue);

    /// <summary>What gives the data a key label, or null if it has one. Finding a numeric label's classes takes a read of that column.</summary>
    public static ITransformer? FitKeys(IHostEnvironment environment, IDataView data, string label, Action throwIfCancelled)
    {
        if (data.Schema[label].Type is KeyDataViewType)
            return null;

        // With a seed of its own, the host leaves the context's random numbers alone.
        var host = environment.Register("ProxSqn", seed: 0);
        var watched = NonPublic
            .Catalog<DataOperationsCatalog>(host)
            .FilterByCustomPredicate<NoColumns>(
                data,
                _ =>
                {
                    throwIfCancelled();
                    return false;
                }
            );
        var transforms = NonPublic.Catalog<TransformsCatalog>(host);
        var keys = Fit(ToKeys(transforms, label), watched, label);
        if (data.Schema[label].Type is not NumberDataViewType type)
            return keys;
        var classes = Names(keys.GetOutputSchema(data.Schema)[label]);
        if (classes.FirstOrDefault(IsFraction) is not { } fraction)
        {
            return ClassNumbers.CountWithGaps(classes, data, label, throwIfCancelled) is { } count
                ? ToKeys(transforms, label).Fit(Numbers(host, label, type, count))
                : keys;
        }
        throw new ArgumentException(
            ReportText.Printable(
                $"The label column '{label}' holds {fraction}, which does not look like a class. "
                    + "To predict a number, use mlContext.Regression.Trainers.ProxSqn; "
                    + $"if these are classes, add mlContext.Transforms.Conversion.MapValueToKey(\"{label}\") before the trainer."
            )
        );
    }

    /// <summary>Throws if nearly every row is a class of its own, as the fit would take very long and mean nothing.</summary>
    public static void CheckNotIdentifiers(string label, ColumnStatistics statistics)
    {
        var classes = 0L;
        foreach (var share in statistics.ClassShares)
            classes += share > 0 ? 1 : 0;
        if (classes <= FewClasses || statistics.Rows >= LeastRowsPerClass * classes)
            return;
        throw new ArgumentException(
            ReportText.Printable(
                $"The label column '{label}' has {classes:N0} classes in {statistics.Rows:N0} rows, so most have a single row. "
                    + $"{IdentifierCure}; otherwise merge the rare classes."
            )
        );
    }

    /// <summary>Each class's name, or its number if the key has no values.</summary>
    public static string[] Names(DataViewSchema.Column label)
    {
        var count = KeyCount(label);
        if (count > MostClasses)
        {
            throw new ArgumentException(
                $"The label column '{label.Name}' has {count:N0} classes, and {MostClasses:N0} is the most. "
                    + $"{IdentifierCure}; if few of its keys occur, make them with MapValueToKey."
            );
        }
        return ValuesOf(label) ?? [.. Enumerable.Range(0, (int)count).Select(k => k.ToString(CultureInfo.InvariantCulture))];
    }

    /// <summary>What a key column's keys stand for, or null if it does not say.</summary>
    public static string[]? ValuesOf(DataViewSchema.Column label)
    {
        if (
            label.Annotations.Schema.GetColumnOrNull("KeyValues")?.Type is not VectorDataViewType values
            || (ulong)values.Size != KeyCount(label)
        )
            return null;
        Func<DataViewSchema.Column, string[]> read = KeyValues<ReadOnlyMemory<char>>;
        return values.ItemType is TextDataViewType
            ? read(label)
            : (string[])read.Method.GetGenericMethodDefinition().MakeGenericMethod(values.ItemType.RawType).Invoke(null, [label])!;
    }

    private static ulong KeyCount(DataViewSchema.Column keys) =>
        ((KeyDataViewType)((keys.Type as VectorDataViewType)?.ItemType ?? keys.Type)).Count;

    /// <summary>ML.NET fails on a null array when it has no values to sort.</summary>
    private static ValueToKeyMappingTransformer Fit(ValueToKeyMappingEstimator toKeys, IDataView data, string label)
    {
        try
        {
            return toKeys.Fit(data);
        }
        catch (ArgumentNullException)
        {
            if (HasValue(data, data.Schema[label]))
                throw;
            throw new InvalidOperationException(
                ReportText.Printable(
                    $"The label column '{label}' is missing in every row, or the data has no rows. "
                        + "Check the source, any filters, and the loader's separator and column types."
                )
            );
        }
    }

    private static bool HasValue(IDataView data, DataViewSchema.Column column)
    {
        using var cursor = data.GetRowCursor([column]);
        var number = NumberReader.For(cursor, column);
        while (cursor.MoveNext())
        {
            if (!double.IsNaN(number.Read()))
                return true;
        }
        return false;
    }

    /// <summary>A label column that counts from 0. ML.NET converts text, and nothing else, to every type of number.</summary>
    private static IDataView Numbers(IHost host, string label, NumberDataViewType type, int count)
    {
        var texts = NonPublic
            .Catalog<DataOperationsCatalog>(host)
            .LoadFromEnumerable(Enumerable.Range(0, count).Select(k => new Number(k.ToString(CultureInfo.InvariantCulture))));
        return NonPublic
            .Catalog<TransformsCatalog>(host)
            .Conversion.ConvertType(label, nameof(Number.Text), Enum.Parse<DataKind>(type.RawType.Name))
            .Fit(texts)
            .Transform(texts);
    }

    private static bool IsFraction(string name) =>
        double.Parse(name, CultureInfo.InvariantCulture) is var number && double.IsFinite(number) && !double.IsInteger(number);

    private static string[] KeyValues<T>(DataViewSchema.Column label)
    {
        VBuffer<T> values = default;
        label.GetKeyValues(ref values);
        return [.. values.DenseValues().Select(value => Convert.ToString(value, CultureInfo.InvariantCulture) ?? "")];
    }

    private sealed class NoColumns;

    private sealed record Number(string Text);
}
