using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>The columns that a fit reads, already checked for their types.</summary>
internal sealed record InputColumns(
    DataViewSchema.Column Features,
    DataViewSchema.Column Label,
    DataViewSchema.Column? Weight,
    DataViewSchema.Column? Offset
)
{
    public DataViewSchema.Column? SamplingKey { get; init; }

    public DataViewSchema.Column? Time { get; init; }

    /// <summary>What makes the labels, unless they are the label column's own values.</summary>
    public ILabelSource? LabelSource { get; init; }
}

/// <summary>
/// Reads an <see cref="IDataView"/> through one cursor on the calling thread. Behind that cursor ML.NET already runs a pipeline's
/// transforms on a set of cursors, merged in order. Packing on a second thread is slower, as the rows would have to change caches.
/// </summary>
internal sealed class DataViewReader(Resources resources, IDataView view, InputColumns columns, LabelDomain domain) : IBlockReader
{
    private bool _isFirstRead = true;

    public int Width { get; } = ((VectorDataViewType)columns.Features.Type).Size;

    /// <summary>Multiplies the weight of positive rows.</summary>
    public double PositiveWeight { get; init; } = 1;

    /// <summary>Whether rows get the keys that folds go by: their sampling key, their time, or else the hash of their features.</summary>
    public bool HasKeys { get; init; }

    /// <summary>The features whose missing values cost no row.</summary>
    public IReadOnlySet<int>? Excluded { get; init; }

    /// <inheritdoc cref="RowBuffer.KeepsMissing"/>
    public bool KeepsMissing { get; init; }

    /// <summary>Hears why the first read skips rows.</summary>
    public SkippedRows? Skipped { get; init; }

    /// <summary>Hears the first read's offsets.</summary>
    public OffsetSurvey? Offsets { get; init; }

    /// <summary>If set, the rows of the other half are passed over, and do not count as met.</summary>
    public RowHalves? Halves { get; init; }

    /// <summary>Checks the labels, in every read.</summary>
    public LabelCheck Labels { get; init; } = new(columns.Label.Name, domain);

    public long Read(Action<RowBlock> sink)
    {
        var (skipped, offsets) = _isFirstRead ? (Skipped, Offsets) : default;
        _isFirstRead = false;
        var parts =
            (columns.Weight is null && PositiveWeight == 1 ? 0 : BlockParts.Weights)
            | (columns.Offset is null ? 0 : BlockParts.Offsets)
            | (HasKeys ? BlockParts.Folds : 0)
            | RowBlock.LabelsOf(VectorReader.LayoutOf(columns.Label, domain).Width);
        using var buffer = new RowBuffer(resources.Arena, Width, parts)
        {
            HashesRows = HasKeys && (columns.SamplingKey ?? columns.Time) is null,
            Excluded = Excluded,
            KeepsMissing = KeepsMissing,
            Skipped = skipped,
        };
        using var cursor = new Cursor(resources, view, columns, domain, this);

        for (var more = true; more;)
        {
            more = cursor.Fill(buffer, offsets);
            if (buffer.Pack() is { } block)
                sink(block);
        }
        return cursor.RowsMet - (Halves?.EndRead() ?? 0);
    }

    private sealed class Cursor : IDisposable
    {
        /// <summary>An offset beyond this is no logarithm of an exposure, and would take eᶻ out of range.</summary>
        private const double LargestLogarithm = 100;

        private readonly Resources _resources;
        private readonly DataViewRowCursor _cursor;
        private readonly InputColumns _columns;
        private readonly LabelCheck _labelCheck;
        private readonly SparseRowSorter _sorter;
        private readonly Func<ulong>? _key;
        private readonly RowHalves? _halves;
        private readonly bool _hasShares;
        private readonly double _positiveWeight,
            _largestOffset;
        private readonly ValueGetter<VBuffer<float>> _features;
        private readonly NumberReader _label;
        private readonly VectorReader? _vector;
        private readonly NumberReader? _weight,
            _offset;
        private readonly int _width;
        private VBuffer<float> _row;

        public Cursor(Resources resources, IDataView view, InputColumns columns, LabelDomain domain, DataViewReader reader)
        {
            (_resources, _columns, _positiveWeight) = (resources, columns, reader.PositiveWeight);
            _labelCheck = reader.Labels;
            (_halves, _hasShares) = (reader.Halves, domain == LabelDomain.Share);
            _largestOffset = domain is LabelDomain.NonNegative or LabelDomain.Positive ? LargestLogarithm : float.MaxValue;
            _width = ((VectorDataViewType)columns.Features.Type).Size;
            _sorter = new SparseRowSorter(columns.Features.Name, _width);
            _cursor = view.GetRowCursor([
                columns.Features,
                columns.Label,
                columns.Weight ?? columns.Label,
                columns.Offset ?? columns.Label,
                columns.SamplingKey ?? columns.Time ?? columns.Label,
                .. columns.LabelSource?.Columns ?? [],
            ]);
            _features = _cursor.GetGetter<VBuffer<float>>(columns.Features);
            _vector = VectorReader.LayoutOf(columns.Label, domain) is { IsVector: true } layout
                ? VectorReader.For(_cursor, columns.Label, layout)
                : null;
            _label = _vector ?? columns.LabelSource?.Open(_cursor) ?? NumberReader.For(_cursor, columns.Label);
            _weight = columns.Weight is { } weight ? NumberReader.For(_cursor, weight) : null;
            _offset = columns.Offset is { } offset ? NumberReader.For(_cursor, offset) : null;
            _key =
                columns.SamplingKey is { } key ? KeyReader.ForSamplingKey(_cursor, key)
                : columns.Time is { } time ? KeyReader.ForTime(_cursor, time)
                : null;
        }

        public long RowsMet { get; private set; }

        /// <summary>Reads until the buffer is full, and tells whether there may be more.</summary>
        [MethodImpl(Jit.Hot)]
        public unsafe bool Fill(RowBuffer buffer, OffsetSurvey? offsets)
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
                if (
                    _halves is not null
                    && !_halves.Takes(RowsMet, _columns.SamplingKey is null ? null : _key!(), _hasShares, ref label, ref weight)
                )
                    continue;
                if (!(double.IsFinite(label + weight + offset) && weight > 0))
                {
                    buffer.Skipped?.Add(label, weight, offset);
                    continue;
                }
                label = _labelCheck.Admit(label, RowsMet);
                if (Math.Abs(offset) > _largestOffset)
                    throw OffsetTooLarge(offset);
                offsets?.Add(offset, label, weight);
                if (_positiveWeight != 1 && label > 0)
                {
                    // A share stands for a positive row and a negative one, of which only the first gains weight.
                    var factor = 1 - label + _positiveWeight * label;
                    (label, weight) = (_positiveWeight * label / factor, weight * factor);
                }

                _features(ref _row);
                if (_row.Length != _width)
                    throw WrongLength();
                var values = _row.GetValues();
                var indices = _row.GetIndices();
                if (values.Length > RowBuffer.MostValuesInRow)
                    throw TooLong(values.Length);
                if (!SparseIndices.RiseWithin(indices, _width))
                    _sorter.Sort(ref values, ref indices, RowsMet);
                fixed (float* firstValue = values)
                fixed (int* firstIndex = indices)
                {
                    buffer.Add(firstValue, firstIndex, values.Length, label, weight, offset);
                }
                if (_vector is not null)
                    buffer.SetLabel(_vector.Label);
                if (_key is not null)
                    buffer.SetKey(_key());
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

        private ArgumentException TooLong(int values) =>
            new(
                $"Row {RowsMet:N0} of the feature column '{_columns.Features.Name}' stores {values:N0} values, "
                    + $"and {RowBuffer.MostValuesInRow:N0} is the most. Make the rows sparse, or use fewer features."
            );

        private ArgumentException OffsetTooLarge(double offset) =>
            new(
                FormattableString.Invariant(
                    $"The offset column '{_columns.Offset?.Name}' holds {offset:G7} in row {RowsMet:N0}, but must be within ±{_largestOffset:G3}. "
                ) + "An offset is added to the margin: for an exposure, give its logarithm."
            );
    }
}
