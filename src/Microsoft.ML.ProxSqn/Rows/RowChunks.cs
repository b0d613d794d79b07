using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>
/// Walks one lane's blocks in chunks that fit the first-level cache, unpacked to the one form that the kernels know.
/// Whatever is done to a chunk after the first kernel costs no further trip to memory.
/// </summary>
internal sealed unsafe class RowChunks : IDisposable
{
    public const int MostRows = 256;
    private const int UsualValues = 6144;

    private readonly RowSource _source;
    private readonly IEnumerator<RowBlock> _blocks;
    private readonly int _mostRows;
    private readonly Slab _rowSlab;
    private Slab? _unpacked;
    private RowBlock? _block;
    private int _next;
    private double* _labels,
        _weights,
        _heldOut,
        _offsets,
        _inflation;
    private RowMatrix _rows;

    public RowChunks(RowSource source, int lane, IEnumerable<RowBlock> blocks, int mostRows)
    {
        (_source, Lane, _blocks, _mostRows) = (source, lane, blocks.GetEnumerator(), mostRows);
        _rowSlab = source.Resources.Arena.Rent(4 * MostRows * sizeof(double));
        _rows.Width = source.Width;
        new Span<double>(Ones, MostRows).Fill(1);
    }

    public int Lane { get; }

    public ref readonly RowMatrix Rows => ref _rows;

    public int Count => _rows.Count;

    /// <summary>The number of the chunk's first row within its store.</summary>
    public long FirstRow { get; private set; }

    /// <summary>The parts that the rows are stored with.</summary>
    public BlockParts Parts => _block!.Parts;

    public ReadOnlySpan<double> Labels => new(_labels, Count);

    /// <summary>What each row counts for in training: its weight times its inflation, and 0 if it is held out.</summary>
    public ReadOnlySpan<double> Weights => new(_weights, Count);

    /// <summary>The weight of each held-out row, and 0 for the others. Empty if none are held out.</summary>
    public ReadOnlySpan<double> HeldOutWeights => new(_heldOut, _heldOut == null ? 0 : Count);

    /// <summary>Empty if the rows have no offsets.</summary>
    public ReadOnlySpan<double> Offsets => new(_offsets, _offsets == null ? 0 : Count);

    /// <summary>One over each row's chance of being in this source.</summary>
    public ReadOnlySpan<double> Inflation => new(_inflation, Count);

    /// <summary>Each row's bucket. Empty if the rows have no folds.</summary>
    public ReadOnlySpan<ushort> Buckets => _block!.Buckets.IsEmpty ? [] : _block.Buckets.Slice(_next - Count, Count);

    /// <summary>Each row's key. The rows must have folds.</summary>
    public ReadOnlySpan<ulong> Keys => _block!.Keys.Slice(_next - Count, Count);

    private double* Ones => _rowSlab.Doubles;

    [MethodImpl(Jit.Hot)]
    public bool MoveNext()
    {
        if (_block is null || _next == _block.Count)
        {
            _source.Resources.ThrowIfCancelled();
            if (!_blocks.MoveNext())
                return false;
            (_block, _next) = (_blocks.Current, 0);
        }

        var (block, first) = (_block, _next);
        var usualRows = (int)Math.Min(_mostRows, (long)UsualValues * block.Count / (block.ValueCount + 1));
        var count = _rows.Count = Math.Min(block.Count - first, Math.Max(8, usualRows + 4) & ~7);
        _next += count;
        FirstRow = block.FirstRow + first;
        _labels = block.Labels + first;
        _offsets = block.Offsets == null ? null : block.Offsets + first;
        _inflation = block.Inflation == null ? Ones : block.Inflation + first;
        _weights = block.Weights == null ? Ones : block.Weights + first;
        if (_source.Split is { } split)
            HoldOut(split);
        Unpack(block, first, count);
        return true;
    }

    /// <summary>Adds one of the rows to a buffer, as one that stands for <paramref name="inflation"/> rows.</summary>
    [MethodImpl(Jit.Inline)]
    public void CopyRow(int row, double inflation, RowBuffer buffer)
    {
        var weight = Weights[row] * inflation;
        var length = _rows.Row(row, out var values, out var indices);
        buffer.Add(values, indices, length, _labels[row], weight, _offsets == null ? 0 : _offsets[row], inflation * _inflation[row]);
    }

    public void Dispose()
    {
        _blocks.Dispose();
        _rowSlab.Dispose();
        _unpacked?.Dispose();
    }

    private void HoldOut(Split split)
    {
        double* training = Ones + MostRows,
            heldOut = training + MostRows;
        split.Apply(Buckets, Keys, Weights, new(training, Count), new(heldOut, Count));
        _weights = training;
        _heldOut = heldOut;
    }

    [MethodImpl(Jit.Hot)]
    private void Unpack(RowBlock block, int first, int count)
    {
        var starts = block.Starts;
        var start = starts == null ? first * _rows.Width : starts[first];
        var length = starts == null ? count * _rows.Width : starts[first + count] - start;
        var room = Simd.RoundUp(length, 16);
        if (_unpacked is null || _unpacked.Capacity < 8L * room)
        {
            _unpacked?.Dispose();
            _unpacked = _source.Resources.Arena.Rent(8L * Math.Max(room, 2 * UsualValues));
        }

        var values = (float*)block.Values + start;
        if (block.Has(BlockParts.ByteValues))
            Packing.FromBytes(block.Values + start, values = _unpacked.Floats, length);
        if (starts == null)
        {
            _rows.Values = values;
            _rows.Indices = _source.AllColumns;
            _rows.Starts = null;
            return;
        }

        int* indices = (int*)block.Indices + start,
            scratch = _unpacked.Ints + room;
        if (block.Has(BlockParts.ShortIndices))
            Packing.FromShorts((ushort*)block.Indices + start, indices = scratch, length);
        if (_source.Columns.IsCompact)
            _source.Columns.Renumber(indices, indices = scratch, length);

        // The block's own row starts serve unchanged if the pointers are set back by the first of them.
        _rows.Values = values - start;
        _rows.Indices = indices - start;
        _rows.Starts = starts + first;
    }
}
