using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>
/// The first read. Blocks stay in memory while they fit; then they all move to a temporary file; and if that is turned off or
/// fails, they are dropped and the view is read again for each pass.
/// </summary>
internal sealed class RowLoader(Resources resources, IBlockReader reader, MemoryBudget budget, string? spillFolder) : IDisposable
{
    /// <summary>Below this much memory for all columns, looking for unused ones costs more than it saves.</summary>
    private const long WorthCompacting = 16 << 20;

    /// <summary>This many blocks show roughly where each column lies.</summary>
    private const int FirstBlocks = 64;

    private readonly RowTotals _totals = new();
    private readonly List<uint> _checksums = [];
    private MemoryBlocks? _memory = new(resources);
    private SpilledBlocks? _spilled;
    private UsedFeatures? _used;
    private StreamStatistics? _statistics;
    private bool _isAlone;
    private int _ranksInMemory;

    public long RowsSkipped { get; private set; }

    /// <summary>If set, the statistics of streamed rows with this many classes, or 0, are taken as they are read.</summary>
    public int? StatisticsClasses { get; init; }

    /// <summary>Whether the solver will have columns beyond the stored ones, so that the rows' width says nothing of a Hessian's size.</summary>
    public bool IsExpanded { get; init; }

    /// <summary>Those statistics, if they could be had.</summary>
    public ColumnStatistics? Statistics { get; private set; }

    /// <summary>Why the temporary file was given up, if it was.</summary>
    public string? SpillFailure { get; private set; }

    public RowStorage Storage =>
        _memory is not null ? RowStorage.Memory
        : _spilled is not null ? RowStorage.TemporaryFile
        : RowStorage.Source;

    /// <param name="cluster">The other ranks, if any.</param>
    /// <param name="neededFeatures">Features that get a column even if no row has them.</param>
    public RowSource Load(Cluster? cluster, IEnumerable<int> neededFeatures)
    {
        budget.AfterFeatures(reader.Width, 0);
        if (reader.Width * budget.BytesPerColumn > WorthCompacting)
            _used = new UsedFeatures(reader.Width, neededFeatures);
        else
            budget.AfterFeatures(reader.Width, reader.Width);
        resources.Arena.Limit = budget.Bytes;
        _isAlone = cluster is null;
        RowsSkipped = reader.Read(Add) - _totals.Rows;
        using (_statistics)
            Statistics = _statistics?.Finish();

        var store = _memory ?? _spilled ?? (IBlockStore)new RereadBlocks(reader, _totals.Rows, _checksums);
        var totals = cluster is null ? _totals : Combine(cluster);
        var columns = _used is not null && totals.DenseValues == 0 ? _used.ToColumns(cluster) : new ColumnMap(reader.Width);
        resources.WorkingMemory = budget.ForSolver(budget.AfterFeatures(reader.Width, columns.Count), _memory?.Totals.Bytes ?? 0);
        if (cluster is not null)
            resources.WorkingMemory = cluster
                .Share(BitConverter.GetBytes(resources.WorkingMemory))
                .Min(bytes => BitConverter.ToInt64(bytes));
        var resident =
            cluster is not null && !IsExpanded && _ranksInMemory == cluster.Size
                ? PassPolicy.ForResidentShards((columns.Count + 1L) * budget.Classes)
                : null;
        return new RowSource(resources, store, totals, columns, cluster) { Policy = resident ?? PassPolicy.For(store, cluster) };
    }

    public void Dispose() => _spilled?.Dispose();

    private void Add(RowBlock block)
    {
        _totals.Add(block);
        _used?.Add(block);
        var room = budget.ForRows(
            budget.AfterFeatures(reader.Width, _used is null || _totals.DenseValues > 0 ? reader.Width : _used.Count)
        );
        if (_memory is null)
        {
            Spill(block);
            return;
        }

        _memory.Add(block);
        if (_totals.Bytes <= room)
            return;
        var held = _memory.Blocks;
        _memory = null;
        if (_isAlone && _used is null && StatisticsClasses is { } classes)
            _statistics = new StreamStatistics(resources, reader.Width, classes, held.Take(FirstBlocks));
        if (spillFolder is not null)
            OnDisk(() => _spilled = new SpilledBlocks(resources, spillFolder));
        foreach (var earlier in held)
            Spill(earlier);
    }

    private void Spill(RowBlock block)
    {
        using (block)
        {
            _checksums.Add(block.Checksum(0));
            _statistics?.Add(block);
            if (_spilled is not null)
                OnDisk(() => _spilled.Add(block));
        }
    }

    private void OnDisk(Action write)
    {
        try
        {
            write();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentOutOfRangeException)
        {
            // A file that grows past the process's size limit shows as an argument out of range.
            _spilled?.Dispose();
            _spilled = null;
            SpillFailure =
                $"The rows could not be written to a temporary file in '{spillFolder}' ({error.Message}), so the data is read again "
                + "for every pass, which is slower. Set SpillFolder to a writable folder with enough room.";
        }
    }

    private RowTotals Combine(Cluster cluster)
    {
        Span<double> more = [RowsSkipped, _memory is null ? 0 : 1];
        var totals = _totals.OverRanks(cluster, more);
        (RowsSkipped, _ranksInMemory) = ((long)more[0], (int)more[1]);
        return totals;
    }

    /// <summary>A bit for each feature that a sparse row has used.</summary>
    private sealed class UsedFeatures
    {
        /// <summary>Renumbering costs a look-up for each value, so it is done only if fewer than this share of the features occur.</summary>
        private const double WorthRenumbering = 0.9;

        private readonly int _features;
        private readonly ulong[] _bits;

        public UsedFeatures(int features, IEnumerable<int> needed)
        {
            (_features, _bits) = (features, new ulong[(features + 63L) / 64]);
            foreach (var feature in needed.Append(0))
                Mark(feature);
        }

        public int Count { get; private set; }

        [MethodImpl(Jit.Hot)]
        public unsafe void Add(RowBlock block)
        {
            var indices = block.Indices;
            if (indices == null)
                return;
            var shorts = block.Has(BlockParts.ShortIndices);
            for (var at = 0; at < block.ValueCount; at++)
                Mark(shorts ? ((ushort*)indices)[at] : ((int*)indices)[at]);
        }

        public ColumnMap ToColumns(Cluster? cluster)
        {
            foreach (var theirs in cluster?.Share(MemoryMarshal.AsBytes(_bits.AsSpan())) ?? [])
            {
                for (var word = 0; word < _bits.Length; word++)
                    _bits[word] |= BitConverter.ToUInt64(theirs, 8 * word);
            }
            var compact = new ColumnMap(_features, _bits);
            return compact.Count < WorthRenumbering * _features ? compact : new ColumnMap(_features);
        }

        [MethodImpl(Jit.Inline)]
        private void Mark(int feature)
        {
            ref var word = ref _bits[feature >> 6];
            Count += (int)(~word >> feature & 1);
            word |= 1UL << feature;
        }
    }
}
