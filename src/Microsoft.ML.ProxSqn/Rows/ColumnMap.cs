using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>
/// The solver's columns, and the features that they stand for. Hashing leaves most of a million slots unused, and the solver
/// then has columns only for the rest.
/// </summary>
internal sealed unsafe class ColumnMap
{
    /// <summary>What the map costs for each feature, used or not: a bit and a share of a count, rounded up.</summary>
    public const double BytesPerFeature = 0.25;

    private readonly ulong[]? _used;
    private readonly int[]? _usedBefore,
        _features;

    /// <summary>One column for each feature.</summary>
    public ColumnMap(int features) => Count = Features = features;

    /// <summary>One column for each bit that is set.</summary>
    public ColumnMap(int features, ulong[] used)
    {
        (Features, _used, _usedBefore) = (features, used, new int[used.Length]);
        for (var word = 0; word < used.Length; word++)
        {
            _usedBefore[word] = Count;
            Count += BitOperations.PopCount(used[word]);
        }
        _features = new int[Count];
        for (int word = 0, column = 0; word < used.Length; word++)
        {
            for (var bits = used[word]; bits != 0; bits &= bits - 1)
                _features[column++] = 64 * word + BitOperations.TrailingZeroCount(bits);
        }
    }

    public int Features { get; }

    public int Count { get; }

    public bool IsCompact => _used is not null;

    public int FeatureOf(int column) => _features?[column] ?? column;

    /// <summary>The feature's column, or −1 if it has none.</summary>
    public int ColumnOf(int feature) =>
        _used is null ? feature
        : (_used[feature >> 6] >> feature & 1) == 0 ? -1
        : Rank(feature);

    [MethodImpl(Jit.Hot)]
    public void Renumber(int* features, int* columns, int count)
    {
        // A view that changes between reads may bring a new feature. It gets a valid column, and the pass's checksum reports it.
        for (var i = 0; i < count; i++)
            columns[i] = Math.Min(Rank(features[i]), Count - 1);
    }

    [MethodImpl(Jit.Inline)]
    private int Rank(int feature) => _usedBefore![feature >> 6] + BitOperations.PopCount(_used![feature >> 6] & ((1UL << feature) - 1));
}
