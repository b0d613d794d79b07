using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>A sample's sparse rows, cut down to a working set's columns, which are numbered by slot. The bias's slot is the last, and not stored.</summary>
internal sealed unsafe class SetRows : IDisposable
{
    private readonly Arena _arena;
    private readonly List<(int FirstRow, int Count, Slab Slab)> _chunks = [];

    /// <summary>Measures the sample on the way.</summary>
    [MethodImpl(Jit.Hot)]
    public SetRows(HessianSample sample)
    {
        var (set, rows) = (sample.Set, sample.Rows);
        (_arena, SlotOf) = (rows.Resources.Arena, new int[set.Count]);

        // Bits, with the count before each word, stay in the first-level cache where a table of slots would not.
        var used = new ulong[set.Problem.Width / 64 + 1];
        for (var i = 0; i < set.Count; i++)
        {
            SlotOf[i] = i == 0 ? 0 : SlotOf[i - 1] + (set.Columns[i] == set.Columns[i - 1] ? 0 : 1);
            used[set.Columns[i] >> 6] |= 1UL << set.Columns[i];
        }
        var map = new ColumnMap(set.Problem.Width + 1, used);
        sample.Measure(rows.Lanes(rows.Totals.PassCost(set.Problem.Stride), 0), (chunk, weights, _) => Keep(chunk, weights, used, map));
        _chunks.Sort((first, second) => first.FirstRow - second.FirstRow);
    }

    /// <summary>The slot of each of the set's coordinates.</summary>
    public int[] SlotOf { get; }

    /// <summary>The number of slots before the bias's.</summary>
    public int Width => SlotOf[^1];

    public int ChunkCount => _chunks.Count;

    public long Values { get; private set; }

    public RowMatrix Chunk(int index, out int firstRow)
    {
        (firstRow, var count, var slab) = _chunks[index];
        var indices = slab.Ints + count + 1;
        return new RowMatrix
        {
            Count = count,
            Width = Width,
            Starts = slab.Ints,
            Indices = indices,
            Values = (float*)indices + slab.Ints[count],
        };
    }

    public void Dispose() => _chunks.ForEach(chunk => chunk.Slab.Dispose());

    [MethodImpl(Jit.Hot)]
    private void Keep(RowChunks chunk, ReadOnlySpan<double> weights, ulong[] used, ColumnMap map)
    {
        var room = 1;
        for (var i = 0; i < chunk.Count; i++)
            room += chunk.Rows.LengthOf(i);
        using var scratch = _arena.Rent(4L * (chunk.Count + 1 + 2L * room));
        int* starts = scratch.Ints,
            slots = starts + chunk.Count + 1,
            kept = slots + room;
        var count = starts[0] = 0;
        for (var i = 0; i < chunk.Count; starts[++i] = count)
        {
            // Which values stay is as good as random, so the loop writes first and decides afterwards, without a branch.
            var length = chunk.Rows.Row(i, out var values, out var indices);
            for (var at = 0; at < length && weights[i] != 0; at++)
            {
                var column = slots[count] = indices[at];
                var bits = kept[count] = ((int*)values)[at];
                count += (int)(used[column >> 6] >> column) & (bits != 0 ? 1 : 0);
            }
        }
        map.Renumber(slots, slots, count);

        var slab = _arena.Rent(4L * (chunk.Count + 1 + 2L * count));
        Packing.Copy(starts, slab.Ints, chunk.Count + 1 + count);
        Packing.Copy(kept, slab.Ints + chunk.Count + 1 + count, count);
        lock (_chunks)
        {
            _chunks.Add(((int)chunk.FirstRow, chunk.Count, slab));
            Values += count;
        }
    }
}
