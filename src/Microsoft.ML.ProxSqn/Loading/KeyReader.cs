using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>Reads a column that tells which rows belong together as 64 bits, which are the same in every process.</summary>
internal static class KeyReader
{
    /// <summary>A sampling key: text, a number, a key or a date.</summary>
    public static Func<ulong> ForSamplingKey(DataViewRow row, DataViewSchema.Column column) =>
        column.Type switch
        {
            TextDataViewType => Reader<ReadOnlyMemory<char>>(row, column, Hash),
            RowIdDataViewType => Reader<DataViewRowId>(row, column, id => SplitMix.At(id.High, (long)id.Low)),

            // A double cannot tell large identifiers apart.
            _ when column.Type.RawType == typeof(long) => Reader<long>(row, column, value => (ulong)value),
            _ when column.Type.RawType == typeof(ulong) => Reader<ulong>(row, column, value => value),
            _ => ForTime(row, column),
        };

    /// <summary>A number or a date, as the bits of a double.</summary>
    public static Func<ulong> ForTime(DataViewRow row, DataViewSchema.Column column)
    {
        switch (column.Type)
        {
            case DateTimeDataViewType:
                return Reader<DateTime>(row, column, time => Bits(time.Ticks));
            case DateTimeOffsetDataViewType:
                return Reader<DateTimeOffset>(row, column, time => Bits(time.UtcTicks));
            case TimeSpanDataViewType:
                return Reader<TimeSpan>(row, column, time => Bits(time.Ticks));
            default:
                var number = NumberReader.For(row, column);
                return () => Bits(number.Read());
        }
    }

    /// <summary>Adding 0 turns −0 into 0.</summary>
    private static ulong Bits(double value) => BitConverter.DoubleToUInt64Bits(double.IsNaN(value) ? double.NaN : value + 0.0);

    private static ulong Hash(ReadOnlyMemory<char> text)
    {
        ulong hash = 0;
        foreach (var letter in text.Span)
            hash = SplitMix.At(hash, letter);
        return hash;
    }

    private static Func<ulong> Reader<T>(DataViewRow row, DataViewSchema.Column column, Func<T, ulong> convert)
        where T : struct
    {
        var (getter, value) = (row.GetGetter<T>(column), default(T));
        return () =>
        {
            getter(ref value);
            return convert(value);
        };
    }
}
