using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Collects rows as they come, dense or sparse, and packs them into a block in the layout that suits their content.</summary>
internal sealed unsafe class RowBuffer : IDisposable
{
    public const int MostRows = 2048;

    /// <summary>A block is one span of bytes, and must hold four rows at eight bytes a value.</summary>
    public const int MostValuesInRow = 60_000_000;

    /// <summary>What is stored for NaN where <see cref="KeepsMissing"/> is set.</summary>
    public const float Missing = float.MinValue;

    private const int UsualValues = 1 << 16;

    private readonly Arena _arena;
    private readonly int _width;
    private readonly BlockParts _parts;
    private readonly Slab _rowSlab;
    private readonly double* _labels,
        _weights,
        _offsets,
        _inflation;
    private readonly ulong* _keys;
    private readonly int* _starts;
    private Slab _valueSlab,
        _indexSlab;

    // A row that fills the width is dense and has no indices. The others' indices lie at the same places as their values.
    private float* _values;
    private int* _indices;
    private int _capacity,
        _used;

    /// <param name="arena">Where the buffer and its blocks come from.</param>
    /// <param name="width">The number of columns.</param>
    /// <param name="parts">The optional per-row parts that its blocks keep.</param>
    public RowBuffer(Arena arena, int width, BlockParts parts)
    {
        (_arena, _width, _parts) = (arena, width, parts);
        _rowSlab = arena.Rent(MostRows * (5 * sizeof(double) + sizeof(int)));
        _labels = _rowSlab.Doubles;
        _weights = _labels + MostRows;
        _offsets = _weights + MostRows;
        _inflation = _offsets + MostRows;
        _keys = (ulong*)(_inflation + MostRows);
        _starts = (int*)(_keys + MostRows);
        _starts[0] = 0;
        _capacity = UsualValues + UsualValues / 2;
        (_valueSlab, _indexSlab) = (arena.Rent(4L * _capacity), arena.Rent(4L * _capacity));
        _values = _valueSlab.Floats;
        _indices = _indexSlab.Ints;
    }

    public int Count { get; private set; }

    /// <summary>Whether a row's key is the hash of its features, rather than what <see cref="SetKey"/> was given.</summary>
    public bool HashesRows { get; init; }

    /// <summary>The columns in which a value that is not finite counts as 0, rather than costing its row.</summary>
    public IReadOnlySet<int>? Excluded { get; init; }

    /// <summary>Whether NaN is a value like any other, rather than costing its row.</summary>
    public bool KeepsMissing { get; init; }

    /// <summary>Hears of each value that costs a row.</summary>
    public SkippedRows? Skipped { get; init; }

    /// <summary>Dense kernels take four rows at a time, so even very long rows are packed in fours.</summary>
    public bool IsFull
    {
        [MethodImpl(Jit.Inline)]
        get => Count == MostRows || (_used >= UsualValues && (Count & 3) == 0);
    }

    /// <summary>Adds a row. Exactly <paramref name="length"/> values are read, and as many indices unless the row is dense.</summary>
    [MethodImpl(Jit.Inline)]
    public void Add(float* values, int* indices, int length, double label, double weight, double offset, double inflation = 1)
    {
        if (length > _capacity - _used)
            Grow(length);
        Packing.Copy((int*)values, (int*)_values + _used, length);
        if (length < _width)
            Packing.Copy(indices, _indices + _used, length);
        var row = Count;
        _labels[row] = label;
        _weights[row] = weight;
        _offsets[row] = offset;
        _inflation[row] = inflation;
        _starts[Count = row + 1] = _used += length;
    }

    /// <summary>Sets the key of the row that was added last.</summary>
    [MethodImpl(Jit.Inline)]
    public void SetKey(ulong key) => _keys[Count - 1] = key;

    /// <summary>Empties the buffer into a block, leaving out rows with a value that is not finite. Null if no row is left.</summary>
    public RowBlock? Pack()
    {
        var nonZeros = Packing.Inspect(_values, _used, out var finite, out var bytes);
        if (!finite)
        {
            DropRowsThatAreNotFinite();
            return Pack();
        }
        if (Count == 0)
            return null;

        // Dense kernels are the quicker ones, so dense rows stay dense until that takes twice the memory.
        var shorts = _width <= ushort.MaxValue;
        long valueBytes = bytes ? 1 : 4,
            sparseBytes = nonZeros * (valueBytes + (shorts ? 2 : 4)) + 4L * Count;
        var dense = _used == (long)Count * _width && _used * valueBytes <= 2 * sparseBytes;
        if (!dense)
            Compress(hasZeros: nonZeros < _used);

        var layout = (bytes ? BlockParts.ByteValues : 0) | (dense ? 0 : BlockParts.Sparse | (shorts ? BlockParts.ShortIndices : 0));
        var block = new RowBlock(_arena, Count, _used, _parts | layout);
        CopyPart(_labels, block.Labels, 8L * Count);
        CopyPart(_weights, block.Weights, 8L * Count);
        CopyPart(_offsets, block.Offsets, 8L * Count);
        CopyPart(_inflation, block.Inflation, 8L * Count);
        if (HashesRows)
            Hash(dense);
        new ReadOnlySpan<ulong>(_keys, block.Keys.Length).CopyTo(block.Keys);
        CopyPart(_starts, block.Starts, 4L * (Count + 1));
        if (block.Has(BlockParts.ShortIndices))
            Packing.ToShorts(_indices, (ushort*)block.Indices, _used);
        else
            CopyPart(_indices, block.Indices, 4L * _used);
        if (bytes)
            Packing.ToBytes(_values, block.Values, _used);
        else
            CopyPart(_values, block.Values, 4L * _used);
        Count = _used = 0;
        return block;
    }

    public void Dispose()
    {
        _rowSlab.Dispose();
        _valueSlab.Dispose();
        _indexSlab.Dispose();
    }

    private static void CopyPart(void* source, void* target, long bytes)
    {
        if (target != null)
            Buffer.MemoryCopy(source, target, bytes, bytes);
    }

    [MethodImpl(Jit.Hot)]
    private void Hash(bool dense)
    {
        for (var row = 0; row < Count; row++)
            _keys[row] = RowHashes.Of(_values + _starts[row], dense ? null : _indices + _starts[row], _starts[row + 1] - _starts[row]);
    }

    /// <summary>Drops the zeros, and gives every value its index.</summary>
    [MethodImpl(Jit.Hot)]
    private void Compress(bool hasZeros)
    {
        int start = 0,
            kept = 0;
        for (var row = 0; row < Count; row++)
        {
            var length = _starts[row + 1] - start;
            var dense = length == _width;
            kept +=
                hasZeros || dense
                    ? Packing.Compress(_values + start, dense ? null : _indices + start, length, _values + kept, _indices + kept)
                    : length;
            start += length;
            _starts[row + 1] = kept;
        }
        _used = kept;
    }

    private void DropRowsThatAreNotFinite()
    {
        int start = 0,
            kept = 0;
        _used = 0;
        for (var row = 0; row < Count; row++)
        {
            var length = _starts[row + 1] - start;
            Packing.Inspect(_values + start, length, out var finite, out _);
            if (finite || ClearExcluded(start, length))
            {
                CopyPart(_values + start, _values + _used, 4L * length);
                if (length < _width)
                    CopyPart(_indices + start, _indices + _used, 4L * length);
                (_labels[kept], _weights[kept], _offsets[kept], _inflation[kept]) = (
                    _labels[row],
                    _weights[row],
                    _offsets[row],
                    _inflation[row]
                );
                _keys[kept] = _keys[row];
                _starts[++kept] = _used += length;
            }
            start += length;
        }
        Count = kept;
    }

    /// <summary>Tells whether the row is usable once its excluded values that are not finite are 0.</summary>
    [MethodImpl(Jit.Hot)]
    private bool ClearExcluded(int start, int length)
    {
        var isUsable = true;
        for (var at = start; at < start + length; at++)
        {
            if (float.IsFinite(_values[at]))
                continue;
            var column = length == _width ? at - start : _indices[at];
            if (Excluded?.Contains(column) == true)
            {
                _values[at] = 0;
            }
            else if (KeepsMissing && float.IsNaN(_values[at]))
            {
                _values[at] = Missing;
            }
            else
            {
                Skipped?.AddFeature(column);
                isUsable = false;
            }
        }
        return isUsable;
    }

    private void Grow(int length)
    {
        _capacity = checked((int)Math.Max(2L * _capacity, (long)_used + length));
        _valueSlab = _arena.Grow(_valueSlab, 4L * _used, 4L * _capacity);
        _indexSlab = _arena.Grow(_indexSlab, 4L * _used, 4L * _capacity);
        _values = _valueSlab.Floats;
        _indices = _indexSlab.Ints;
    }
}
