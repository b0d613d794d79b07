using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Dense rows in memory, by column. Columns are copied as they are needed, and then serve every stage and every fold.</summary>
internal sealed unsafe class ColumnCache(RowSource source) : IDisposable
{
    private readonly List<Slab> _slabs = [];
    private nint[]? _dense;

    private int Height => source.Totals.Height;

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

    private void Copy(int[] columns)
    {
        // An odd number of cache lines a column keeps one row's writes from evicting each other.
        long distance = (Height / 16 + 1 | 1) * 16;
        _slabs.Add(source.Resources.Arena.RentZeroed(4 * distance * columns.Length));
        var first = _slabs[^1].Floats;
        using var addresses = source.Resources.Arena.Zeros<nint>(source.Width + 1);
        var targets = addresses.Span;
        for (var i = 0; i < columns.Length; i++)
            targets[columns[i]] = (nint)(first + i * distance);
        if (targets[^1] != 0)
            new Span<float>((float*)targets[^1], Height).Fill(1);

        int[] features = Array.FindAll(columns, column => column < source.Width);
        source.Sweep(source.Lanes(2.0 * Height * features.Length, 0), 1, chunks => Gather(chunks, features, addresses.Span));
        foreach (var column in columns)
            _dense![column] = targets[column];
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
