using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The sample, transposed: for each slot of a projection, its values down the rows. Each row is multiplied by the root of its
/// weight, and with one output also by the root of its curvature, so that the Hessian is the columns' Gram matrix.
/// </summary>
internal sealed unsafe class SampleColumns : IDisposable
{
    private readonly Slab _common,
        _rareValues,
        _rareRows;
    private readonly long[] _starts;
    private readonly int _commonCount;

    /// <param name="sample">The rows.</param>
    /// <param name="projection">The slots.</param>
    /// <param name="work">Roughly the nanoseconds that building takes.</param>
    public SampleColumns(HessianSample sample, Projection projection, double work)
    {
        var resources = sample.Rows.Resources;

        // An odd number of cache lines a column keeps one row's writes from evicting each other.
        (Length, _commonCount) = ((int)(sample.Rows.Totals.Rows / 16 + 1 | 1) * 16, projection.CommonCount);
        _common = resources.Arena.RentZeroed(4L * Length * _commonCount);
        var lanes = new Lane[sample.Rows.Lanes(work, 16L * projection.Count)];
        sample.Feed(
            projection,
            lanes.Length,
            lane => lanes[lane] = new Lane(this, projection.Count, sample.Set.Problem.Stride == 1, resources.Arena)
        );

        _starts = new long[projection.Count + 1];
        for (var slot = 0; slot < projection.Count; slot++)
        {
            var next = _starts[slot];
            foreach (var lane in lanes)
                (lane.Places[slot], next) = (next, next + lane.Places[slot]);
            _starts[slot + 1] = next;
        }
        (_rareValues, _rareRows) = (resources.Arena.Rent(4 * _starts[^1]), resources.Arena.Rent(4 * _starts[^1]));
        resources.For(lanes.Length, lane => lanes[lane].Distribute(_rareValues.Floats, _rareRows.Ints));
    }

    /// <summary>The number of rows, padded with zero rows to whole vectors.</summary>
    public int Length { get; }

    /// <summary>One slot's values, their rows (null if it has a value for every row), and their number.</summary>
    [MethodImpl(Jit.Inline)]
    public int Column(int slot, out float* values, out int* rows)
    {
        var isCommon = slot < _commonCount;
        values = isCommon ? _common.Floats + (nint)slot * Length : _rareValues.Floats + _starts[slot];
        rows = isCommon ? null : _rareRows.Ints + _starts[slot];
        return isCommon ? Length : (int)(_starts[slot + 1] - _starts[slot]);
    }

    public void Dispose()
    {
        _common.Dispose();
        _rareValues.Dispose();
        _rareRows.Dispose();
    }

    private sealed class Lane(SampleColumns columns, int slots, bool withCurvature, Arena arena) : HessianLane
    {
        private Slab _entries = arena.Rent(1 << 16);
        private long _count;

        /// <summary>How many entries the lane has for each slot, and later where its next one goes.</summary>
        public long[] Places { get; } = new long[slots];

        [MethodImpl(Jit.Hot)]
        public override void Add(long number, ProjectedRow row, double weight, double* curvatures)
        {
            var factor = Math.Sqrt(withCurvature ? weight * *curvatures : weight);
            var common = columns._common.Floats + number;
            for (nint slot = 0, length = columns.Length; slot < columns._commonCount; slot++)
                common[slot * length] = (float)(factor * row.Common[slot]);

            var needed = (_count + row.RareCount) * sizeof(Entry);
            if (needed > _entries.Capacity)
                _entries = arena.Grow(_entries, _count * sizeof(Entry), 2 * needed);
            var entries = (Entry*)_entries.Bytes + _count;
            for (var at = 0; at < row.RareCount; at++)
            {
                entries[at] = new Entry(row.RareSlots[at], (int)number, (float)(factor * row.RareValues[at]));
                Places[row.RareSlots[at]]++;
            }
            _count += row.RareCount;
        }

        public override void Flush() { }

        [MethodImpl(Jit.Hot)]
        public void Distribute(float* values, int* rows)
        {
            for (Entry* entry = (Entry*)_entries.Bytes, end = entry + _count; entry < end; entry++)
            {
                var place = Places[entry->Slot]++;
                values[place] = entry->Value;
                rows[place] = entry->Row;
            }
            _entries.Dispose();
        }

        private readonly record struct Entry(int Slot, int Row, float Value);
    }
}
