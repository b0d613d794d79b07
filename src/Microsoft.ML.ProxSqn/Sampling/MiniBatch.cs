using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>
/// One chunk of rows picked from all over a source, unpacked side by side. It is filled again and again without allocating.
/// </summary>
internal sealed unsafe class MiniBatch : IDisposable
{
    private readonly RowSource _source;
    private readonly Slab _rowSlab;
    private Slab _values,
        _indices;
    private RowMatrix _rows;
    private int _used;

    public MiniBatch(RowSource source)
    {
        _source = source;
        _rowSlab = source.Resources.Arena.Rent(4 * RowChunks.MostRows * sizeof(double));
        (_values, _indices) = (source.Resources.Arena.Rent(1 << 15), source.Resources.Arena.Rent(1 << 15));
        _rows.Width = source.Width;
        _rows.Starts = source.Totals.SparseValues == 0 ? null : (int*)(Offsets + RowChunks.MostRows);
    }

    public ref readonly RowMatrix Rows => ref _rows;

    public double* Labels => _rowSlab.Doubles;

    public double* Weights => Labels + RowChunks.MostRows;

    public double* Offsets => Weights + RowChunks.MostRows;

    public void Clear() => _rows.Count = _used = 0;

    [MethodImpl(Jit.Hot)]
    public void Add(RowBlock block, int row, double weight)
    {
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

        Labels[_rows.Count] = block.Labels[row];
        Weights[_rows.Count] = weight;
        Offsets[_rows.Count++] = block.Offsets == null ? 0 : block.Offsets[row];
        _used += length;
    }

    public void Dispose()
    {
        _rowSlab.Dispose();
        _values.Dispose();
        _indices.Dispose();
    }
}
