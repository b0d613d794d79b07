using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Reading;

/// <summary>The columns that a fit reads, already checked for their types.</summary>
internal sealed record InputColumns(
    DataViewSchema.Column Features,
    DataViewSchema.Column Label,
    DataViewSchema.Column? Weight,
    DataViewSchema.Column? Offset
);

/// <summary>
/// Reads an <see cref="IDataView"/> through one cursor on the calling thread, as a set of cursors would split the rows
/// differently from run to run. Packing on a second thread is slower, as the rows would have to change caches.
/// </summary>
internal sealed class DataViewReader(Resources resources, IDataView view, InputColumns columns, LabelDomain domain) : IBlockReader
{
    public int Width { get; } = ((VectorDataViewType)columns.Features.Type).Size;

    /// <summary>Multiplies the weight of rows whose label is above zero.</summary>
    public double PositiveWeight { get; init; } = 1;

    /// <summary>Makes the dealer for one read, if rows need folds.</summary>
    public Func<StratifiedFolds>? Dealer { get; init; }

    public unsafe long Read(Action<RowBlock> sink)
    {
        var parts =
            (columns.Weight is null && PositiveWeight == 1 ? 0 : BlockParts.Weights)
            | (columns.Offset is null ? 0 : BlockParts.Offsets)
            | (Dealer is null ? 0 : BlockParts.Folds);
        using var buffer = new RowBuffer(resources.Arena, Width, parts);
        using var cursor = new Cursor(resources, view, columns, domain, PositiveWeight);
        var dealer = Dealer?.Invoke();
        for (var more = true; more;)
        {
            more = cursor.Fill(buffer);
            if (buffer.Pack() is not { } block)
                continue;
            dealer?.Deal(block.Labels, block.Folds, block.Count);
            sink(block);
        }
        return cursor.RowsMet;
    }

    private sealed class Cursor : IDisposable
    {
        /// <summary>An offset beyond this is no logarithm of an exposure, and would take eᶻ out of range.</summary>
        private const double LargestLogarithm = 100;

        private readonly Resources _resources;
        private readonly DataViewRowCursor _cursor;
        private readonly InputColumns _columns;
        private readonly LabelDomain _domain;
        private readonly double _positiveWeight,
            _lowestLabel,
            _largestOffset;
        private readonly ValueGetter<VBuffer<float>> _features;
        private readonly NumberReader _label;
        private readonly NumberReader? _weight,
            _offset;
        private readonly int _width;
        private VBuffer<float> _row;

        public Cursor(Resources resources, IDataView view, InputColumns columns, LabelDomain domain, double positiveWeight)
        {
            (_resources, _columns, _domain, _positiveWeight) = (resources, columns, domain, positiveWeight);
            _lowestLabel = domain switch
            {
                LabelDomain.Real => -float.MaxValue,
                LabelDomain.Positive => double.Epsilon,
                _ => 0,
            };
            _largestOffset = domain is LabelDomain.NonNegative or LabelDomain.Positive ? LargestLogarithm : float.MaxValue;
            _width = ((VectorDataViewType)columns.Features.Type).Size;
            _cursor = view.GetRowCursor([
                columns.Features,
                columns.Label,
                columns.Weight ?? columns.Label,
                columns.Offset ?? columns.Label,
            ]);
            _features = _cursor.GetGetter<VBuffer<float>>(columns.Features);
            _label = NumberReader.For(_cursor, columns.Label);
            _weight = columns.Weight is { } weight ? NumberReader.For(_cursor, weight) : null;
            _offset = columns.Offset is { } offset ? NumberReader.For(_cursor, offset) : null;
        }

        public long RowsMet { get; private set; }

        /// <summary>Reads until the buffer is full, and tells whether there may be more.</summary>
        [MethodImpl(Jit.Hot)]
        public unsafe bool Fill(RowBuffer buffer)
        {
            while (!buffer.IsFull)
            {
                if ((RowsMet & 7) == 0 || _resources.IsTokenCancelled)
                    _resources.ThrowIfCancelled();
                if (!_cursor.MoveNext())
                    return false;
                RowsMet++;
                double label = _label.Read(),
                    weight = _weight?.Read() ?? 1,
                    offset = _offset?.Read() ?? 0;
                if (!(double.IsFinite(label + weight + offset) && weight > 0))
                    continue;
                if (label < _lowestLabel || label > float.MaxValue || (_domain == LabelDomain.Binary && label * label != label))
                    throw OutsideDomain(label);
                if (Math.Abs(offset) > _largestOffset)
                    throw OffsetTooLarge(offset);
                if (_positiveWeight != 1 && label > 0)
                    weight *= _positiveWeight;

                _features(ref _row);
                if (_row.Length != _width)
                    throw WrongLength();
                var values = _row.GetValues();
                fixed (float* first = values)
                fixed (int* indices = _row.GetIndices())
                {
                    buffer.Add(first, indices, values.Length, label, weight, offset);
                }
            }
            return true;
        }

        public void Dispose() => _cursor.Dispose();

        private InvalidOperationException WrongLength() =>
            new(
                $"Row {RowsMet:N0} of the feature column '{_columns.Features.Name}' "
                    + $"has {_row.Length} values, but the column's type says {_width}. "
                    + "Give every row that many, or correct the size in [VectorType]."
            );

        private ArgumentException OffsetTooLarge(double offset) =>
            new(
                FormattableString.Invariant(
                    $"The offset column '{_columns.Offset?.Name}' holds {offset:G7} in row {RowsMet:N0}, but must be within ±{_largestOffset:G3}. "
                ) + "An offset is added to the margin: for an exposure, give its logarithm."
            );

        private ArgumentException OutsideDomain(double label)
        {
            var name = _columns.Label.Name;
            var cure = _domain switch
            {
                LabelDomain.Binary => "binary labels must be 0 or 1. Map the two classes first, for example with "
                    + $"mlContext.Transforms.Conversion.MapValue(\"{name}\", new Dictionary<float, bool> {{ [-1] = false, [1] = true }}).",
                _ when Math.Abs(label) > float.MaxValue => "ML.NET's scores are Singles, which cannot hold it. Rescale the label.",
                LabelDomain.Positive =>
                    "Gamma regression needs labels above 0. Use a Power below 2, which allows zeros, or drop such rows with "
                        + $"mlContext.Data.FilterRowsByColumn(data, \"{name}\", lowerBound: float.Epsilon).",
                _ => "this loss needs labels of 0 or more. "
                    + $"Use ProxSqn, or drop such rows with mlContext.Data.FilterRowsByColumn(data, \"{name}\", lowerBound: 0).",
            };
            return new ArgumentException(
                string.Create(CultureInfo.InvariantCulture, $"The label column '{name}' holds {label:G7} in row {RowsMet:N0}, but {cure}")
            );
        }
    }
}
