using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Which parts a block has, and how they are stored.</summary>
[Flags]
internal enum BlockParts
{
    None = 0,
    Weights = 1,
    Offsets = 2,

    /// <summary>For a sampled row, one over its chance of being drawn.</summary>
    Inflation = 4,

    /// <summary>A key by which rows are known to belong together, and the bucket of a <see cref="Split"/>.</summary>
    Folds = 8,
    Sparse = 16,
    ShortIndices = 32,
    ByteValues = 64,
}

/// <summary>
/// Up to a few thousand rows in one run of bytes, which is the same in memory, on disk and on the wire: a header, then
/// labels, weights, offsets, inflations, keys, buckets, row starts, indices and values, each on a multiple of eight bytes.
/// </summary>
internal sealed unsafe class RowBlock : IDisposable
{
    private const int HeaderBytes = 16;

    /// <summary>From this bit on, the parts count the doubles of a label beyond its first.</summary>
    private const int LabelShift = 12;

    private readonly Slab _slab;
    private readonly int _weights,
        _offsets,
        _inflation,
        _keys,
        _buckets,
        _starts,
        _indices,
        _values;

    /// <summary>An empty block for the caller to fill.</summary>
    public RowBlock(Arena arena, int count, int valueCount, BlockParts parts)
        : this(arena, null, count, valueCount, parts)
    {
        (_slab.Ints[0], _slab.Ints[1], _slab.Ints[2], _slab.Ints[3]) = (count, valueCount, (int)parts, Size);
    }

    /// <summary>The block whose bytes <paramref name="slab"/> holds. It takes the slab over.</summary>
    public RowBlock(Slab slab)
        : this(slab.Owner!, slab, slab.Ints[0], slab.Ints[1], (BlockParts)slab.Ints[2]) { }

    private RowBlock(Arena arena, Slab? slab, int count, int valueCount, BlockParts parts)
    {
        (Count, ValueCount, Parts) = (count, valueCount, parts);
        LabelWidth = LabelWidthOf(parts);
        _weights = checked(HeaderBytes + 8 * count * LabelWidth);
        _offsets = After(_weights, BlockParts.Weights, 8L * count);
        _inflation = After(_offsets, BlockParts.Offsets, 8L * count);
        _keys = After(_inflation, BlockParts.Inflation, 8L * count);
        _buckets = After(_keys, BlockParts.Folds, 8L * count);
        _starts = After(_buckets, BlockParts.Folds, 2L * count);
        _indices = After(_starts, BlockParts.Sparse, 4L * (count + 1));
        _values = After(_indices, BlockParts.Sparse, IndexBytes);
        Size = After(_values, BlockParts.None, ValueBytes);
        _slab = slab ?? arena.Rent(Size);
    }

    public int Count { get; }

    public int ValueCount { get; }

    public BlockParts Parts { get; }

    /// <inheritdoc cref="LabelLayout.Width"/>
    public int LabelWidth { get; }

    public int Size { get; }

    /// <summary>The number of its first row within its store.</summary>
    public long FirstRow { get; set; }

    /// <summary>About the memory that it holds on to. The size of its actual slab depends on the pool, and must not steer a fit.</summary>
    public long Footprint => Size + Size / 8 + 2 * Slab.Slack;

    public ReadOnlySpan<byte> Bytes => new(_slab.Bytes, Size);

    public double* Labels => (double*)(_slab.Bytes + HeaderBytes);

    public double* Weights => (double*)Part(BlockParts.Weights, _weights);

    public double* Offsets => (double*)Part(BlockParts.Offsets, _offsets);

    public double* Inflation => (double*)Part(BlockParts.Inflation, _inflation);

    public Span<ulong> Keys => new(_slab.Bytes + _keys, Has(BlockParts.Folds) ? Count : 0);

    public Span<ushort> Buckets => new(_slab.Bytes + _buckets, Has(BlockParts.Folds) ? Count : 0);

    public int* Starts => (int*)Part(BlockParts.Sparse, _starts);

    public byte* Indices => Part(BlockParts.Sparse, _indices);

    public byte* Values => _slab.Bytes + _values;

    private long IndexBytes => (long)ValueCount * (Has(BlockParts.ShortIndices) ? 2 : 4);

    private long ValueBytes => (long)ValueCount * (Has(BlockParts.ByteValues) ? 1 : 4);

    /// <summary>The part that gives each label so many doubles.</summary>
    public static BlockParts LabelsOf(int width) => (BlockParts)(width - 1 << LabelShift);

    public static int LabelWidthOf(BlockParts parts) => 1 + ((int)parts >> LabelShift);

    public static RowBlock CopyOf(ReadOnlySpan<byte> bytes, Arena arena)
    {
        var slab = arena.Rent(bytes.Length);
        bytes.CopyTo(new Span<byte>(slab.Bytes, bytes.Length));
        return new RowBlock(slab);
    }

    [MethodImpl(Jit.Inline)]
    public bool Has(BlockParts part) => (Parts & part) == part;

    /// <summary>A row's label. Of a vector it is the sum, which does for telling labels apart.</summary>
    public double LabelOf(int row) => LabelWidth == 1 ? new ReadOnlySpan<double>(Labels, Count)[row] : Vectors.Sum(WholeLabelOf(row));

    public ReadOnlySpan<double> WholeLabelOf(int row) =>
        new ReadOnlySpan<double>(Labels, Count * LabelWidth).Slice(row * LabelWidth, LabelWidth);

    public double WeightOf(int row) => Has(BlockParts.Weights) ? new ReadOnlySpan<double>(Weights, Count)[row] : 1;

    public double OffsetOf(int row) => Has(BlockParts.Offsets) ? new ReadOnlySpan<double>(Offsets, Count)[row] : 0;

    [MethodImpl(Jit.Hot)]
    public float ValueOf(int row, int feature)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)row, (uint)Count);
        var at = row * (ValueCount / Count) + feature;
        if (Starts != null)
        {
            var (start, length) = (Starts[row], Starts[row + 1] - Starts[row]);
            var place = Has(BlockParts.ShortIndices)
                ? new ReadOnlySpan<ushort>((ushort*)Indices + start, length).BinarySearch((ushort)feature)
                : new ReadOnlySpan<int>((int*)Indices + start, length).BinarySearch(feature);
            if (place < 0)
                return 0;
            at = start + place;
        }

        return Has(BlockParts.ByteValues)
            ? new ReadOnlySpan<byte>(Values, ValueCount)[at]
            : new ReadOnlySpan<float>(Values, ValueCount)[at];
    }

    /// <summary>A row's first non-zero values, as many as there is room for. Gives their number.</summary>
    [MethodImpl(Jit.Hot)]
    public int ReadNonZeros(int row, Span<(int Feature, float Value)> entries)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)row, (uint)Count);
        var width = ValueCount / Count;
        var (start, end) = Starts == null ? (row * width, (row + 1) * width) : (Starts[row], Starts[row + 1]);
        var count = 0;
        for (var at = start; at < end && count < entries.Length; at++)
        {
            var value = Has(BlockParts.ByteValues) ? Values[at] : ((float*)Values)[at];
            if (value != 0)
                entries[count++] = (
                    Starts == null ? at - start
                    : Has(BlockParts.ShortIndices) ? ((ushort*)Indices)[at]
                    : ((int*)Indices)[at],
                    value
                );
        }
        return count;
    }

    /// <summary>Continues a checksum over the rows, leaving out the padding between the parts.</summary>
    public uint Checksum(uint sum)
    {
        sum = Checksum(sum, _slab.Bytes, _buckets);
        if (Has(BlockParts.Sparse))
            sum = Checksum(Checksum(sum, (byte*)Starts, 4L * (Count + 1)), Indices, IndexBytes);
        return Checksum(sum, Values, ValueBytes);
    }

    public void Dispose() => _slab.Dispose();

    [MethodImpl(Jit.Hot)]
    private static uint Checksum(uint sum, byte* bytes, long count)
    {
        long at = 0;
        for (; at + 8 <= count; at += 8)
            sum = BitOperations.Crc32C(sum, *(ulong*)(bytes + at));
        for (; at < count; at++)
            sum = BitOperations.Crc32C(sum, bytes[at]);
        return sum;
    }

    private int After(int start, BlockParts part, long bytes) => Has(part) ? checked((int)((start + bytes + 7) & ~7L)) : start;

    [MethodImpl(Jit.Inline)]
    private byte* Part(BlockParts part, int start) => Has(part) ? _slab.Bytes + start : null;
}
