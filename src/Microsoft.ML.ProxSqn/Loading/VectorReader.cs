using System.Numerics;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>
/// Reads a vector label into <see cref="Label"/>. The number that it gives is the one to check: the furthest from zero, or one that is
/// not finite.
/// </summary>
internal abstract class VectorReader(LabelLayout layout) : NumberReader
{
    /// <summary>The row's label, as its <see cref="LabelLayout"/> stores it.</summary>
    public double[] Label { get; } = new double[layout.Width];

    /// <summary>A vector of keys has a tag for each key, and any other vector an output for each slot.</summary>
    public static LabelLayout LayoutOf(DataViewSchema.Column column, LabelDomain domain) =>
        domain is LabelDomain.Numbers or LabelDomain.Tags && column.Type is VectorDataViewType vector
            ? new(vector.ItemType is KeyDataViewType key ? (int)key.Count : vector.Size, domain == LabelDomain.Tags)
            : default;

    public static VectorReader For(DataViewRow row, DataViewSchema.Column column, LabelLayout layout)
    {
        return Type.GetTypeCode(((VectorDataViewType)column.Type).ItemType.RawType) switch
        {
            TypeCode.Boolean => new Slots<bool>(row, column, layout, value => value ? 1 : 0),
            TypeCode.Single => Of<float>(),
            TypeCode.SByte => Of<sbyte>(),
            TypeCode.Byte => Of<byte>(),
            TypeCode.Int16 => Of<short>(),
            TypeCode.UInt16 => Of<ushort>(),
            TypeCode.Int32 => Of<int>(),
            TypeCode.UInt32 => Of<uint>(),
            TypeCode.Int64 => Of<long>(),
            TypeCode.UInt64 => Of<ulong>(),
            _ => Of<double>(),
        };

        VectorReader Of<T>()
            where T : INumberBase<T> =>
            ((VectorDataViewType)column.Type).ItemType is KeyDataViewType
                ? new Keys<T>(row, column, layout)
                : new Slots<T>(row, column, layout, value => double.CreateTruncating(value));
    }

    /// <summary>A list of tags. A repeated one counts once, and a missing one not at all.</summary>
    private sealed class Keys<T>(DataViewRow row, DataViewSchema.Column column, LabelLayout layout) : VectorReader(layout)
        where T : INumberBase<T>
    {
        private readonly ValueGetter<VBuffer<T>> _getter = row.GetGetter<VBuffer<T>>(column);
        private readonly ulong _tags = (ulong)layout.Outputs;
        private VBuffer<T> _keys;

        [MethodImpl(Jit.Hot)]
        public override double Read()
        {
            _getter(ref _keys);
            Array.Clear(Label);
            foreach (var key in _keys.GetValues())
            {
                if (ulong.CreateTruncating(key) - 1 is var tag && tag < _tags)
                    LabelLayout.AddTag(Label, (int)tag);
            }
            return 0;
        }
    }

    /// <summary>A value for each output.</summary>
    private sealed class Slots<T>(DataViewRow row, DataViewSchema.Column column, LabelLayout layout, Func<T, double> convert)
        : VectorReader(layout)
    {
        private readonly ValueGetter<VBuffer<T>> _getter = row.GetGetter<VBuffer<T>>(column);
        private readonly LabelLayout _layout = layout;
        private VBuffer<T> _slots;

        [MethodImpl(Jit.Hot)]
        public override double Read()
        {
            _getter(ref _slots);
            if (_slots.Length != _layout.Outputs)
                throw Error(
                    $"has {_slots.Length} values",
                    $"its type says {_layout.Outputs}. Give every row that many, or correct the size in [VectorType]."
                );
            Array.Clear(Label);
            var values = _slots.GetValues();
            var indices = _slots.GetIndices();
            double furthest = 0;
            for (var at = 0; at < values.Length; at++)
            {
                var (slot, value) = (_slots.IsDense ? at : indices[at], convert(values[at]));
                if ((uint)slot >= (uint)_layout.Outputs)
                    throw Error(
                        $"has the index {slot}",
                        $"its indices must be from 0 to {_layout.Outputs - 1}. Correct the VBuffer's indices."
                    );
                if (!double.IsFinite(value))
                    return value;
                furthest = Math.Abs(value) > Math.Abs(furthest) ? value : furthest;
                if (!_layout.AreTags)
                    Label[slot] += value;
                else if (value == 1)
                    LabelLayout.AddTag(Label, slot);
                else if (value != 0)
                    throw NoTag(slot, value);
            }
            return furthest;
        }

        private ArgumentException NoTag(int slot, double value) =>
            Error(
                $"holds {value:G7} in slot {slot}",
                "a slot must be 0 or 1. For lists of tags, give the keys from MapValueToKey themselves; "
                    + "to predict numbers, use mlContext.Regression.Trainers.ProxSqnMultiOutput."
            );

        private ArgumentException Error(FormattableString fault, string rule) =>
            new(
                FormattableString.Invariant(
                    $"The label column '{column.Name}' {FormattableString.Invariant(fault)} in row {row.Position + 1:N0}, but {rule}"
                )
            );
    }
}
