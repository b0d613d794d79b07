using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Adds one lane's rows to that lane's sums.</summary>
internal delegate void LaneSum(RowChunks chunks, Span<double> sums);

/// <summary>
/// The rows as the solver knows them. It offers a sum over all rows, and a sample drawn during that sum, and hides whether the
/// rows are in memory, on disk or spread over a cluster.
/// </summary>
internal sealed unsafe class RowSource : IDisposable
{
    /// <summary>A chunk's margins are at most this many, so that they and their slopes stay in the first-level cache.</summary>
    private const int ChunkMargins = 1024;

    private readonly IBlockStore _store;
    private readonly Slab? _allColumns;
    private readonly ColumnCache _byColumn;
    private Action<RowBlock>? _prepare;

    /// <param name="resources">The fit's threads and memory.</param>
    /// <param name="store">This process's rows.</param>
    /// <param name="totals">The size of all processes' rows together.</param>
    /// <param name="columns">The columns that the rows' features map to.</param>
    /// <param name="cluster">The processes that hold the other rows, if any.</param>
    public RowSource(Resources resources, IBlockStore store, RowTotals totals, ColumnMap columns, Cluster? cluster = null)
    {
        (Resources, _store, Totals, Columns, Cluster) = (resources, store, totals, columns, cluster);
        (_byColumn, Policy) = (new ColumnCache(this), PassPolicy.For(store, cluster));
        if (totals.DenseValues == 0)
            return;
        _allColumns = resources.Arena.Rent(4L * Width);
        var all = _allColumns.Ints;
        for (var j = 0; j < columns.Count; j++)
            all[j] = j;
    }

    public Resources Resources { get; }

    public RowTotals Totals { get; }

    public ColumnMap Columns { get; }

    public Cluster? Cluster { get; }

    public int Width => Columns.Count;

    /// <summary>Which rows count for nothing in training, if any.</summary>
    public Split? Split { get; private set; }

    /// <summary>The blocks of rows that have <see cref="PassPolicy.HasRandomAccess"/>.</summary>
    public IReadOnlyList<RowBlock> Blocks => ((MemoryBlocks)_store).Blocks;

    /// <summary>The same rows by column, if they are in memory. All views share it.</summary>
    public ColumnCache ByColumn => _byColumn;

    /// <inheritdoc cref="IBlockStore.IsSequential"/>
    public bool IsSequential => _store.IsSequential;

    public PassPolicy Policy { get; init; }

    /// <summary>The size of this process's part of rows that are in memory.</summary>
    public RowTotals OwnTotals => ((MemoryBlocks)_store).Totals;

    /// <summary>The numbers 0 to <see cref="Width"/> − 1, which are the indices of a dense row.</summary>
    public int* AllColumns => _allColumns is null ? null : _allColumns.Ints;

    /// <summary>A view of the same rows, with some held out. It owns nothing and is not disposed.</summary>
    public RowSource With(Split? split)
    {
        var view = (RowSource)MemberwiseClone();
        view.Split = split;
        return view;
    }

    /// <summary>Completes every block: at once if it is in memory, and otherwise whenever it is read.</summary>
    public void Prepare(Action<RowBlock> prepare)
    {
        if (_store is MemoryBlocks memory)
        {
            var lanes = Lanes(Totals.PassCost(1), 0);
            Resources.For(
                lanes,
                lane =>
                {
                    for (var b = lane; b < memory.BlockCount; b += lanes)
                        prepare(memory.Blocks[b]);
                }
            );
        }
        else
        {
            _prepare += prepare;
        }
    }

    /// <summary>
    /// How many lanes suit <paramref name="work"/> nanoseconds over these rows, each with <paramref name="bytes"/> of its own.
    /// </summary>
    public int Lanes(double work, long bytes) =>
        IsSequential ? 1 : Math.Max(1, Math.Min(Resources.Lanes(work / (Cluster?.Size ?? 1), bytes), _store.BlockCount));

    /// <summary>Visits this process's rows. Chunks are shortened to suit <paramref name="stride"/> outputs a row.</summary>
    public void Sweep(int lanes, int stride, Action<RowChunks> visit) =>
        _store.Visit(
            lanes,
            (lane, blocks) =>
            {
                using var chunks = new RowChunks(this, lane, _prepare is null ? blocks : Prepared(blocks, _prepare), ChunkRows(stride));
                visit(chunks);
            }
        );

    /// <summary>The most rows in a chunk with <paramref name="stride"/> outputs a row.</summary>
    public static int ChunkRows(int stride) => Math.Clamp(ChunkMargins / stride, 8, RowChunks.MostRows) & ~7;

    /// <summary>A sum over all rows of all processes. Lanes are added in a fixed order, so the threads do not affect it.</summary>
    public Rented<double> Sum(int length, int stride, LaneSum add)
    {
        var sums = new LaneSums(Resources, length);
        Sweep(Lanes(Totals.PassCost(stride), 8L * length), stride, chunks => add(chunks, sums[chunks.Lane]));
        return sums.Total(Cluster);
    }

    public void Dispose()
    {
        _store.Dispose();
        _byColumn.Dispose();
        _allColumns?.Dispose();
    }

    private static IEnumerable<RowBlock> Prepared(IEnumerable<RowBlock> blocks, Action<RowBlock> prepare)
    {
        foreach (var block in blocks)
        {
            prepare(block);
            yield return block;
        }
    }
}
