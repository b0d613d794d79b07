using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>The time and stratum of each row, in the order of reading. They stay in memory wherever the features go.</summary>
internal sealed class Outcomes(Arena arena)
{
    private const int FirstRoom = 4096;

    private Slab _keys = arena.Rent(sizeof(ulong) * FirstRoom),
        _strata = arena.Rent(sizeof(int) * FirstRoom);
    private int _room = FirstRoom,
        _strataCount;

    public int Count { get; private set; }

    /// <summary>The label of the row with this number from 0.</summary>
    [MethodImpl(Jit.Inline)]
    public static double Label(int row, bool isEvent) => isEvent ? row + 1 : -1 - row;

    /// <summary>Adds a row, whose time is 0 or more. Strata are numbered from 0.</summary>
    [MethodImpl(Jit.Hot)]
    public void Add(double time, bool isEvent, int stratum)
    {
        if (Count == _room)
            Grow();
        // Rising keys are falling times, and at each time the censored rows come first.
        _keys.AsSpan<ulong>(_room)[Count] = ~BitConverter.DoubleToUInt64Bits(time) << 1 | (isEvent ? 1UL : 0);
        _strata.AsSpan<int>(_room)[Count++] = stratum;
        _strataCount = Math.Max(_strataCount, stratum + 1);
    }

    /// <summary>Sorts the rows, and lets go of their own memory.</summary>
    [MethodImpl(Jit.Hot)]
    public Timeline Sort()
    {
        using Slab keySlab = _keys,
            strataSlab = _strata;
        using var order = arena.Array<int>(Count);
        using var sorted = arena.Array<ulong>(Count);
        Span<int> rows = order.Span,
            strata = _strata.AsSpan<int>(Count);
        Span<ulong> keys = sorted.Span,
            given = _keys.AsSpan<ulong>(Count);

        var ends = new int[_strataCount + 1];
        foreach (var stratum in strata)
            ends[stratum + 1]++;
        for (var stratum = 1; stratum < ends.Length; stratum++)
            ends[stratum] += ends[stratum - 1];
        for (var row = 0; row < rows.Length; row++)
        {
            var place = ends[strata[row]]++;
            (rows[place], keys[place]) = (row, given[row]);
        }
        var count = 0;
        for (int stratum = 0, first = 0; stratum < _strataCount; first = ends[stratum++])
        {
            keys[first..ends[stratum]].Sort(rows[first..ends[stratum]]);
            for (var place = first; place < ends[stratum]; place++)
                count += EndsStep(keys, place, ends[stratum]) ? 1 : 0;
        }

        var (placeOfRow, allSteps) = (arena.Array<int>(Count), arena.Array<TimeStep>(count));
        var places = placeOfRow.Span;
        var steps = allSteps.Span;
        for (int place = 0, first = 0, events = 0, step = 0; place < rows.Length; place++)
        {
            var (stratum, isEvent) = (strata[rows[place]], (keys[place] & 1) != 0);
            (places[rows[place]], events) = (place, isEvent ? events : place + 1);
            if (!EndsStep(keys, place, ends[stratum]))
                continue;
            steps[step++] = new TimeStep(first, events, place + 1, stratum, BitConverter.UInt64BitsToDouble(~keys[place] >> 1));
            first = events = place + 1;
        }
        return new Timeline(placeOfRow, allSteps, _strataCount);
    }

    [MethodImpl(Jit.Inline)]
    private static bool EndsStep(Span<ulong> keys, int place, int end) =>
        place + 1 == end || ((keys[place] & 1) != 0 && keys[place + 1] != keys[place]);

    private void Grow()
    {
        const int Most = int.MaxValue - 2 * Simd.Width;
        if (_room == Most)
            throw new InsufficientMemoryException($"Cox regression takes up to {Most:N0} rows. Fit a sample of them.");
        _room = (int)Math.Min(2L * _room, Most);
        _keys = arena.Grow(_keys, (long)sizeof(ulong) * Count, (long)sizeof(ulong) * _room);
        _strata = arena.Grow(_strata, (long)sizeof(int) * Count, (long)sizeof(int) * _room);
    }
}
