using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Loading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Numbers the strata as they first occur. A stratum is known by its value as text, whatever type the column has.</summary>
internal sealed class Strata
{
    private readonly Dictionary<string, int> _numbers = [];

    public List<string> Names { get; } = [];

    /// <summary>Gives the number of the present row's stratum.</summary>
    public Func<int> Reader(DataViewRow row, DataViewSchema.Column column)
    {
        var (key, name, seen) = (KeyReader.ForSamplingKey(row, column), NameReader(row, column), new Dictionary<long, int>());
        return () =>
        {
            var own = (long)key();
            return seen.TryGetValue(own, out var number) ? number : seen[own] = NumberOf(name());
        };
    }

    public int NumberOf(string name)
    {
        if (_numbers.TryAdd(name, Names.Count))
            Names.Add(name);
        return _numbers[name];
    }

    /// <summary>A key is named by the value that it stands for, and a missing key by nothing.</summary>
    private static Func<string> NameReader(DataViewRow row, DataViewSchema.Column column)
    {
        if (column.Type is not KeyDataViewType)
        {
            Func<DataViewRow, DataViewSchema.Column, Func<string>> reader = TextReader<int>;
            return (Func<string>)
                reader.Method.GetGenericMethodDefinition().MakeGenericMethod(column.Type.RawType).Invoke(null, [row, column])!;
        }
        var (key, values) = (NumberReader.For(row, column), ClassLabels.ValuesOf(column));
        return () =>
            key.Read() is var number && double.IsNaN(number) ? "" : values?[(int)number] ?? number.ToString(CultureInfo.InvariantCulture);
    }

    private static Func<string> TextReader<T>(DataViewRow row, DataViewSchema.Column column)
        where T : struct
    {
        var (getter, value) = (row.GetGetter<T>(column), default(T));
        return () =>
        {
            getter(ref value);
            var text = value is DateTime or DateTimeOffset
                ? ((IFormattable)value).ToString("O", null)
                : Convert.ToString(value, CultureInfo.InvariantCulture)!;
            return value is 0f or 0.0 ? "0" : text;
        };
    }
}
