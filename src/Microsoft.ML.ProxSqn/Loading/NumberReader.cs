using System.Numerics;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>
/// Reads a scalar column of any numeric, Boolean or key type as a double. A key gives its class from 0, or NaN if it is missing.
/// </summary>
internal abstract class NumberReader
{
    public static NumberReader For(DataViewRow row, DataViewSchema.Column column)
    {
        if (column.Type is BooleanDataViewType)
            return new Boolean(row.GetGetter<bool>(column));
        if (column.Type.RawType == typeof(float))
            return new Number<float>(row, column);
        return ForRarerType(row, column);
    }

    public abstract double Read();

    /// <summary>Apart, so that the common types do not pay for compiling it.</summary>
    private static NumberReader ForRarerType(DataViewRow row, DataViewSchema.Column column) =>
        Type.GetTypeCode(column.Type.RawType) switch
        {
            TypeCode.SByte => new Number<sbyte>(row, column),
            TypeCode.Byte => new Number<byte>(row, column),
            TypeCode.Int16 => new Number<short>(row, column),
            TypeCode.UInt16 => new Number<ushort>(row, column),
            TypeCode.Int32 => new Number<int>(row, column),
            TypeCode.UInt32 => new Number<uint>(row, column),
            TypeCode.Int64 => new Number<long>(row, column),
            TypeCode.UInt64 => new Number<ulong>(row, column),
            _ => new Number<double>(row, column),
        };

    private sealed class Boolean(ValueGetter<bool> getter) : NumberReader
    {
        private bool _value;

        [MethodImpl(Jit.Hot)]
        public override double Read()
        {
            getter(ref _value);
            return _value ? 1 : 0;
        }
    }

    private sealed class Number<T>(DataViewRow row, DataViewSchema.Column column) : NumberReader
        where T : struct, INumberBase<T>
    {
        private readonly ValueGetter<T> _getter = row.GetGetter<T>(column);
        private readonly double _keys = (column.Type as KeyDataViewType)?.Count ?? 0;
        private T _value;

        [MethodImpl(Jit.Hot)]
        public override double Read()
        {
            _getter(ref _value);
            var value = double.CreateTruncating(_value);
            return _keys == 0 ? value
                : value >= 1 && value <= _keys ? value - 1
                : double.NaN;
        }
    }
}
