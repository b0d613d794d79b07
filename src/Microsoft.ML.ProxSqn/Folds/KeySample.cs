using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>What is known of the rows that have one key.</summary>
/// <param name="Key">The key.</param>
/// <param name="Features">The first non-zero features of one of the rows.</param>
internal sealed record Cell(ulong Key, (int Feature, float Value)[] Features)
{
    public long Rows { get; set; }

    public double Weight { get; set; }

    public double LowestLabel { get; set; } = double.PositiveInfinity;

    public double HighestLabel { get; set; } = double.NegativeInfinity;

    public void Add(long rows, double weight, double lowestLabel, double highestLabel) =>
        (Rows, Weight, LowestLabel, HighestLabel) = (
            Rows + rows,
            Weight + weight,
            Math.Min(LowestLabel, lowestLabel),
            Math.Max(HighestLabel, highestLabel)
        );
}

/// <summary>
/// A distinct sample (Gibbons): all rows of the keys whose hash is below a threshold, which halves whenever there are too many.
/// It depends neither on the order of the rows nor on how they are spread over a cluster, and on small data it is complete.
/// </summary>
internal sealed class KeySample(ulong seed)
{
    /// <summary>With more keys than this, folds by hash are even enough.</summary>
    private const int MostCells = 4096;

    /// <summary>Rows that agree on this many values do not do so by chance.</summary>
    private const int MostFeatures = 48;

    private readonly Dictionary<ulong, Cell> _cells = [];
    private ulong _threshold = ulong.MaxValue;

    public bool IsComplete => _threshold == ulong.MaxValue;

    /// <summary>The share of all keys that is in the sample.</summary>
    public double Share => _threshold / (double)ulong.MaxValue;

    /// <summary>A key's hash, which is also the seed of whatever is drawn for it.</summary>
    [MethodImpl(Jit.Inline)]
    public ulong HashOf(ulong key) => SplitMix.At(seed, (long)key);

    /// <summary>The cells, in the random order of their hashes.</summary>
    public Cell[] Cells()
    {
        var (cells, hashes) = (new Cell[_cells.Count], new long[_cells.Count]);
        _cells.Values.CopyTo(cells, 0);
        for (var i = 0; i < cells.Length; i++)
            hashes[i] = (long)HashOf(cells[i].Key);
        Array.Sort(hashes, cells);
        return cells;
    }

    [MethodImpl(Jit.Hot)]
    public void Add(RowBlock block)
    {
        Span<(int, float)> features = stackalloc (int, float)[MostFeatures];
        var keys = block.Keys;
        for (var row = 0; row < keys.Length; row++)
        {
            if (HashOf(keys[row]) > _threshold)
                continue;
            if (!_cells.TryGetValue(keys[row], out var cell))
                _cells[keys[row]] = cell = new Cell(keys[row], features[..block.ReadNonZeros(row, features)].ToArray());
            cell.Add(1, block.WeightOf(row), block.LabelOf(row), block.LabelOf(row));
            if (_cells.Count > MostCells)
                Thin(_threshold / 2);
        }
    }

    /// <summary>Makes this the sample of all ranks' rows.</summary>
    public void Combine(Cluster cluster)
    {
        var all = cluster.Share(Serialize());
        _cells.Clear();
        foreach (var bytes in all)
        {
            using var reader = new BinaryReader(new MemoryStream(bytes));
            _threshold = Math.Min(_threshold, reader.ReadUInt64());
            while (reader.BaseStream.Position < bytes.Length)
            {
                var (key, features) = (reader.ReadUInt64(), new (int, float)[reader.ReadInt32()]);
                for (var i = 0; i < features.Length; i++)
                    features[i] = (reader.ReadInt32(), reader.ReadSingle());
                _cells.TryAdd(key, new Cell(key, features));
                _cells[key].Add(reader.ReadInt64(), reader.ReadDouble(), reader.ReadDouble(), reader.ReadDouble());
            }
        }
        Thin(_threshold);
        while (_cells.Count > MostCells)
            Thin(_threshold / 2);
    }

    private void Thin(ulong threshold)
    {
        _threshold = threshold;
        foreach (var key in _cells.Keys)
        {
            if (HashOf(key) > threshold)
                _cells.Remove(key);
        }
    }

    private byte[] Serialize()
    {
        using var bytes = new MemoryStream();
        using var writer = new BinaryWriter(bytes);
        writer.Write(_threshold);
        foreach (var cell in _cells.Values)
        {
            writer.Write(cell.Key);
            writer.Write(cell.Features.Length);
            foreach (var (feature, value) in cell.Features)
            {
                writer.Write(feature);
                writer.Write(value);
            }
            writer.Write(cell.Rows);
            writer.Write(cell.Weight);
            writer.Write(cell.LowestLabel);
            writer.Write(cell.HighestLabel);
        }
        return bytes.ToArray();
    }
}
