using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>
/// One chunk of rows picked from all over a source, unpacked side by side. It is filled again and again without allocating.
/// </summary>
internal sealed unsafe class MiniBatch : IDisposable
{
    private readonly RowSource _source;
    private readonly long[] _firstRows;
    private readonly Slab _rowSlab;
    private readonly int _labelWidth;
    private Slab _values,
        _indices;
    private RowMatrix _rows;
    private int _used;
    private bool _hasOffsets;

    public MiniBatch(RowSource source)
    {
        (_source, _firstRows) = (source, [.. source.Blocks.Select(block => block.FirstRow)]);
        _labelWidth = source.Blocks is [var first, ..] ? first.LabelWidth : 1;
        _rowSlab = source.Resources.Arena.Rent((3L + _labelWidth) * RowChunks.MostRows * sizeof(double));
        (_values, _indices) = (source.Resources.Arena.Rent(1 << 15), source.Resources.Arena.Rent(1 << 15));
        _rows.Width = source.Width;
        _rows.Starts = source.Totals.SparseValues == 0 ? null : (int*)Part(0);
    }

    public ref readonly RowMatrix Rows => ref _rows;

    public ReadOnlySpan<double> Labels => new(Part(3), _rows.Count * _labelWidth);

    public ReadOnlySpan<double> Weights => new(Part(1), _rows.Count);

    /// <summary>Empty if the rows have no offsets.</summary>
    public ReadOnlySpan<double> Offsets => new(Part(2), _hasOffsets ? _rows.Count : 0);

    public void Clear() => _rows.Count = _used = 0;

    /// <summary>Adds the source's row of this number.</summary>
    [MethodImpl(Jit.Hot)]
    public void Add(long number, double weight)
    {
        var index = Array.BinarySearch(_firstRows, number);
        var block = _source.Blocks[index < 0 ? ~index - 1 : index];
        var row = (int)(number - block.FirstRow);
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)row, (uint)block.Count);
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual(_rows.Count, RowChunks.MostRows);
        var starts = block.Starts;
        var start = starts == null ? row * _rows.Width : starts[row];
        var length = starts == null ? _rows.Width : starts[row + 1] - start;
        if (4L * (_used + length) > Math.Min(_values.Capacity, _indices.Capacity))
        {
            _values = _source.Resources.Arena.Grow(_values, 4L * _used, 8L * (_used + length));
            _indices = _source.Resources.Arena.Grow(_indices, 4L * _used, 8L * (_used + length));
        }

        var values = _rows.Values = _values.Floats;
        var indices = _rows.Indices = _rows.IsDense ? _source.AllColumns : _indices.Ints;
        if (block.Has(BlockParts.ByteValues))
            Packing.FromBytes(block.Values + start, values + _used, length);
        else
            Packing.Copy((int*)block.Values + start, (int*)values + _used, length);
        if (!_rows.IsDense)
        {
            if (block.Has(BlockParts.ShortIndices))
                Packing.FromShorts((ushort*)block.Indices + start, indices + _used, length);
            else
                Packing.Copy(starts == null ? _source.AllColumns : (int*)block.Indices + start, indices + _used, length);
            if (_source.Columns.IsCompact)
                _source.Columns.Renumber(indices + _used, indices + _used, length);
            _rows.Starts[_rows.Count] = _used;
            _rows.Starts[_rows.Count + 1] = _used + length;
        }

        _hasOffsets = block.Offsets != null;
        for (var at = 0; at < _labelWidth; at++)
            Part(3)[_rows.Count * _labelWidth + at] = block.Labels[row * _labelWidth + at];
        Part(1)[_rows.Count] = weight;
        Part(2)[_rows.Count++] = _hasOffsets ? block.Offsets[row] : 0;
        _used += length;
    }

    public void Dispose()
    {
        _rowSlab.Dispose();
        _values.Dispose();
        _indices.Dispose();
    }

    private double* Part(int part) => _rowSlab.Doubles + part * RowChunks.MostRows;
}
