using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>
/// Rows in memory, transposed. Sparse rows are transposed whole when that is first asked for, and dense columns are copied as they
/// are needed. Both then serve every stage and every fold.
/// </summary>
internal sealed unsafe class ColumnCache(RowSource source) : IDisposable
{
    private readonly List<Slab> _slabs = [];
    private nint[]? _dense;
    private int[]? _ends;
    private Slab? _starts;
    private float* _values;
    private int* _rows;

    /// <summary>Whether columns are to be had in sparse form.</summary>
    public bool IsSparse => source.Totals.SparseValues > source.Totals.DenseValues;

    /// <summary>The number of rows, padded to whole vectors.</summary>
    public int Height { get; } = Simd.RoundUp((int)Math.Min(source.Totals.Rows, int.MaxValue - Simd.Width));

    /// <summary>Makes <see cref="Sparse"/> available.</summary>
    public void Transpose()
    {
        lock (_slabs)
            _starts ??= TransposeAll();
    }

    /// <summary>Makes <see cref="Dense"/> available for these distinct columns. The one after the last is all ones.</summary>
    public void Densify(IEnumerable<int> columns)
    {
        lock (_slabs)
        {
            _dense ??= new nint[source.Width + 1];
            int[] missing = [.. columns.Where(column => _dense[column] == 0)];
            if (missing.Length > 0)
                Copy(missing);
        }
    }

    [MethodImpl(Jit.Inline)]
    public Column Sparse(int column)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)column, (uint)source.Width);
        var starts = (long*)_starts!.Bytes + column;
        return new Column(_values + starts[0], _rows + starts[0], (int)(starts[1] - starts[0]), Height);
    }

    /// <summary>The ends of ranges of sparse columns that each take about as long.</summary>
    public int[] BalancedEnds() =>
        _ends ??= Ranges.Balanced(
            source.Width,
            Ranges.Parts(source.Totals.PassCost(1)),
            source.Width + ((long*)_starts!.Bytes)[source.Width],
            column => 1 + Sparse(column).Count
        );

    public Column Dense(int column) =>
        _dense![column] != 0
            ? new((float*)_dense[column], null, Height, Height)
            : throw new InvalidOperationException("The column was not copied.");

    public void Dispose()
    {
        foreach (var slab in _slabs)
            slab.Dispose();
        _slabs.Clear();
    }

    private Slab Keep(Slab slab)
    {
        _slabs.Add(slab);
        return slab;
    }

    /// <summary>A counting sort. Its two lanes are fixed, as they decide the order within a column and so that of every sum over it.</summary>
    private Slab TransposeAll()
    {
        var (arena, width) = (source.Resources.Arena, source.Width);
        var lanes = Math.Min(2, source.Lanes(4 * source.Totals.PassCost(1), 8L * width));
        using var places = arena.RentZeroed(8L * lanes * width);
        source.Sweep(lanes, 1, chunks => Distribute(chunks, (long*)places.Bytes + (long)chunks.Lane * width, onlyCount: true));

        var starts = Keep(arena.Rent(8L * (width + 1)));
        var total = Accumulate((long*)places.Bytes, lanes, (long*)starts.Bytes);
        _values = Keep(arena.Rent(4 * total)).Floats;
        _rows = Keep(arena.Rent(4 * total)).Ints;
        source.Sweep(lanes, 1, chunks => Distribute(chunks, (long*)places.Bytes + (long)chunks.Lane * width, onlyCount: false));
        return starts;
    }

    [MethodImpl(Jit.Hot)]
    private long Accumulate(long* places, int lanes, long* starts)
    {
        long next = 0,
            width = source.Width;
        for (var column = 0; column < width; column++)
        {
            starts[column] = next;
            for (var lane = 0; lane < lanes; lane++)
                (places[lane * width + column], next) = (next, next + places[lane * width + column]);
        }
        return starts[width] = next;
    }

    [MethodImpl(Jit.Hot)]
    private void Distribute(RowChunks chunks, long* places, bool onlyCount)
    {
        var allValues = _values;
        var allRows = _rows;
        while (chunks.MoveNext())
        {
            for (var i = 0; i < chunks.Count; i++)
            {
                var (length, row) = (chunks.Rows.Row(i, out var values, out var indices), (int)chunks.FirstRow + i);
                for (var at = 0; at < length; at++)
                {
                    if (((int*)values)[at] == 0)
                        continue;
                    var place = places[indices[at]]++;
                    if (onlyCount)
                        continue;
                    allValues[place] = values[at];
                    allRows[place] = row;
                }
            }
        }
    }

    private void Copy(int[] columns)
    {
        // An odd number of cache lines a column keeps one row's writes from evicting each other.
        long distance = (Height / 16 + 1 | 1) * 16;
        var first = Keep(source.Resources.Arena.RentZeroed(4 * distance * columns.Length)).Floats;
        using var addresses = source.Resources.Arena.Zeros<nint>(source.Width + 1);
        var targets = addresses.Span;
        for (var i = 0; i < columns.Length; i++)
            targets[columns[i]] = (nint)(first + i * distance);
        if (targets[^1] != 0)
            new Span<float>((float*)targets[^1], Height).Fill(1);

        int[] features = Array.FindAll(columns, column => column < source.Width);
        if (IsSparse)
        {
            Transpose();
            foreach (var column in features)
                Scatter(Sparse(column), (float*)targets[column]);
        }
        else
        {
            source.Sweep(source.Lanes(2.0 * Height * features.Length, 0), 1, chunks => Gather(chunks, features, addresses.Span));
        }
        foreach (var column in columns)
            _dense![column] = targets[column];
    }

    [MethodImpl(Jit.Hot)]
    private static void Scatter(in Column column, float* target)
    {
        for (var at = 0; at < column.Count; at++)
            target[column.Rows[at]] = column.Values[at];
    }

    [MethodImpl(Jit.Hot)]
    private static void Gather(RowChunks chunks, int[] columns, ReadOnlySpan<nint> targets)
    {
        while (chunks.MoveNext())
        {
            for (var i = 0; i < chunks.Count; i++)
            {
                var (length, isDense) = (chunks.Rows.Row(i, out var values, out var indices), chunks.Rows.IsDense);
                for (var next = 0; next < (isDense ? columns.Length : length); next++)
                {
                    var at = isDense ? columns[next] : next;
                    if (targets[indices[at]] is not 0 and var target)
                        ((float*)target)[chunks.FirstRow + i] = values[at];
                }
            }
        }
    }
}
