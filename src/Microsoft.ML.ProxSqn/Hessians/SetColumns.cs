using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// A working set's columns in a sample, which it measures. Those of dense rows come from the rows' own cache. Sparse rows are transposed
/// for this set alone, so there is never a second copy of all of them.
/// </summary>
internal sealed unsafe class SetColumns : IDisposable
{
    private readonly WorkingSet _set;
    private readonly Column[] _columns;
    private readonly Slab? _slab;

    [MethodImpl(Jit.Hot)]
    public SetColumns(HessianSample sample)
    {
        (_set, _columns) = (sample.Set, new Column[sample.Set.Count]);
        if (sample.Rows.Totals.IsSparse)
        {
            Rows = new SetRows(sample);
            var bySlot = Transpose(Rows, sample.Height, out _slab);
            for (var i = 0; i < _columns.Length; i++)
                _columns[i] = bySlot[Rows.SlotOf[i]];
        }
        else
        {
            sample.Measure();
            sample.Rows.ByColumn.Densify(_set.DistinctColumns());
            for (var i = 0; i < _columns.Length; i++)
                _columns[i] = sample.Rows.ByColumn.Dense(_set.Columns[i]);
        }
        for (var i = 0; i < _columns.Length; i++)
            Work += Cost(i);
    }

    /// <summary>The same values by row, if the rows are sparse.</summary>
    public SetRows? Rows { get; }

    /// <summary>Roughly the nanoseconds of going over all of them once.</summary>
    public double Work { get; }

    public ref readonly Column this[int i]
    {
        [MethodImpl(Jit.Inline)]
        get => ref _columns[i];
    }

    /// <summary>The center that the kernels take off a dense column. A sparse column's must be made up for.</summary>
    [MethodImpl(Jit.Inline)]
    public double Center(int i) => _columns[i].IsDense ? _set.Problem.Centers[_set.Columns[i]] : 0;

    [MethodImpl(Jit.Inline)]
    public double InverseScale(int i) => _set.Problem.InverseScales[_set.Columns[i]];

    /// <summary>The ends of so many ranges of coordinates that each take about as long.</summary>
    public int[] BalancedEnds(int parts) => Ranges.Balanced(_set.Count, parts, Work, Cost);

    public void Dispose()
    {
        Rows?.Dispose();
        _slab?.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private double Cost(int i) => 8 + (_columns[i].IsDense ? 0.2 : 1) * _columns[i].Count;

    /// <summary>A counting sort. Columns that are mostly present become dense.</summary>
    [MethodImpl(Jit.Hot)]
    private Column[] Transpose(SetRows rows, int height, out Slab slab)
    {
        var (counts, columns, room) = (new int[rows.Width + 1], new Column[rows.Width + 1], 0L);
        for (var index = 0; index < rows.ChunkCount; index++)
        {
            var chunk = rows.Chunk(index, out _);
            foreach (var slot in new ReadOnlySpan<int>(chunk.Indices, chunk.Starts[chunk.Count]))
                counts[slot]++;
        }
        for (var i = 0; i < _set.Count; i++)
            counts[rows.SlotOf[i]] = _set.Problem.IsMostlyPresent(_set.Columns[i]) ? -1 : counts[rows.SlotOf[i]];
        foreach (var count in counts)
            room += count < 0 ? height : 2L * count;

        var next = (slab = _set.Problem.Resources.Arena.Rent(4 * room)).Floats;
        for (var slot = 0; slot < counts.Length; slot++)
        {
            var count = counts[slot];
            columns[slot] = count < 0 ? new(next, null, height, height) : new(next, (int*)next + count, count, height);
            if (count < 0)
                new Span<float>(next, height).Fill(slot == rows.Width ? 1 : 0);
            next += count < 0 ? height : 2L * count;
            counts[slot] = 0;
        }
        for (var index = 0; index < rows.ChunkCount; index++)
        {
            var chunk = rows.Chunk(index, out var row);
            for (int i = 0, at = 0; i < chunk.Count; i++, row++)
            {
                for (; at < chunk.Starts[i + 1]; at++)
                {
                    ref readonly var column = ref columns[chunk.Indices[at]];
                    var place = column.IsDense ? row : counts[chunk.Indices[at]]++;
                    column.Values[place] = chunk.Values[at];
                    if (!column.IsDense)
                        column.Rows[place] = row;
                }
            }
        }
        return columns;
    }
}
