using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Trainers.ProxSqn.Trainers;

/// <summary>The classes of a multiclass label.</summary>
internal static class ClassLabels
{
    /// <summary>Numeric labels become keys in rising order, so that <c>MapKeyToValue</c> turns a prediction back into the number.</summary>
    public static ValueToKeyMappingEstimator ToKeys(string label) =>
        new MLContext(0).Transforms.Conversion.MapValueToKey(label, keyOrdinality: ValueToKeyMappingEstimator.KeyOrdinality.ByValue);

    /// <summary>What gives the data a key label, or null if it has one. Finding a numeric label's classes takes a read of that column.</summary>
    public static ITransformer? FitKeys(IDataView data, string label, Action throwIfCancelled)
    {
        if (data.Schema[label].Type is KeyDataViewType)
            return null;

        var watched = new MLContext(0).Data.FilterByCustomPredicate<NoColumns>(
            data,
            _ =>
            {
                throwIfCancelled();
                return false;
            }
        );
        var keys = ToKeys(label).Fit(watched);
        if (Names(keys.GetOutputSchema(data.Schema)[label]).FirstOrDefault(name => name.Contains('.')) is not { } fraction)
            return keys;
        throw new ArgumentException(
            ReportText.Printable(
                $"The label column '{label}' holds {fraction}, which does not look like a class. "
                    + "To predict a number, use mlContext.Regression.Trainers.ProxSqn; "
                    + $"if these are classes, add mlContext.Transforms.Conversion.MapValueToKey(\"{label}\") before the trainer."
            )
        );
    }

    /// <summary>Each class's name, or its number if the key has no values.</summary>
    public static string[] Names(DataViewSchema.Column label)
    {
        const int MostClasses = 1 << 16;
        var count = ((KeyDataViewType)label.Type).Count;
        if (count > MostClasses)
        {
            throw new ArgumentException(
                $"The label column '{label.Name}' has {count:N0} classes, and {MostClasses:N0} is the most. Make its keys with MapValueToKey."
            );
        }
        if (label.Annotations.Schema.GetColumnOrNull("KeyValues")?.Type is not VectorDataViewType values || values.Size != (int)count)
        {
            return [.. Enumerable.Range(0, (int)count).Select(k => k.ToString(CultureInfo.InvariantCulture))];
        }
        Func<DataViewSchema.Column, string[]> read = KeyValues<ReadOnlyMemory<char>>;
        return values.ItemType is TextDataViewType
            ? read(label)
            : (string[])read.Method.GetGenericMethodDefinition().MakeGenericMethod(values.ItemType.RawType).Invoke(null, [label])!;
    }

    private static string[] KeyValues<T>(DataViewSchema.Column label)
    {
        VBuffer<T> values = default;
        label.GetKeyValues(ref values);
        return [.. values.DenseValues().Select(value => Convert.ToString(value, CultureInfo.InvariantCulture) ?? "")];
    }

    private sealed class NoColumns;
}
