using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>One row on a <see cref="Projection"/>'s slots. Each lane has its own.</summary>
internal sealed unsafe class ProjectedRow : IDisposable
{
    private readonly Slab _slab;

    public ProjectedRow(Projection projection, Arena arena)
    {
        var room = Simd.RoundUp(projection.Count + 1, 16);
        _slab = arena.RentZeroed(24L * room);
        Common = _slab.Doubles;
        RareValues = Common + room;
        RareSlots = (int*)(RareValues + room);
    }

    /// <summary>The value of every common slot, centered and scaled. What follows them is garbage.</summary>
    public double* Common { get; }

    /// <summary>The values of the rare slots that are not zero, scaled but not centered.</summary>
    public double* RareValues { get; }

    /// <summary>Those slots, in rising order.</summary>
    public int* RareSlots { get; }

    public int RareCount { get; set; }

    public void Dispose() => _slab.Dispose();
}

/// <summary>
/// Cuts rows down to a working set's columns, each of which gets a slot. Common columns come first and form a short dense
/// row; rare ones stay sparse. Dense and sparse data thus look the same to a Hessian.
/// </summary>
internal sealed unsafe class Projection : IDisposable
{
    private readonly Slab _slotOfColumn;
    private readonly double[] _centers,
        _inverseScales,
        _zeroRow;
    private readonly int _biasSlot;

    /// <param name="set">The working set.</param>
    /// <param name="allCommon">Whether to treat every column as common.</param>
    [MethodImpl(Jit.Hot)]
    public Projection(WorkingSet set, bool allCommon)
    {
        var problem = set.Problem;
        _slotOfColumn = problem.Resources.Arena.Rent(4L * (problem.Width + 1));
        var slots = _slotOfColumn.Ints;
        new Span<int>(slots, problem.Width + 1).Fill(-1);
        var keys = new List<long>();
        foreach (var column in set.DistinctColumns())
        {
            var isCommon = allCommon || problem.IsCommon(column);
            CommonCount += isCommon ? 1 : 0;
            keys.Add((isCommon ? 0 : 1L << 32) + column);
        }
        keys.Sort();

        Count = keys.Count;
        (Columns, Shifts, _centers, _inverseScales, _zeroRow) = (
            new int[Count],
            new double[Count],
            new double[Count],
            new double[Count],
            new double[Count + Simd.Width]
        );
        for (var slot = 0; slot < Count; slot++)
        {
            var column = Columns[slot] = (int)keys[slot];
            slots[column] = slot;
            _inverseScales[slot] = problem.InverseScales[column];
            if (slot < CommonCount)
                _centers[slot] = problem.Centers[column];
            else
                Shifts[slot] = problem.Centers[column] * _inverseScales[slot];
            _zeroRow[slot] = column == problem.Width ? 1 : -_centers[slot] * _inverseScales[slot];
        }
        _biasSlot = CommonCount - 1;
        SlotOf = new int[set.Count];
        for (var i = 0; i < set.Count; i++)
            SlotOf[i] = slots[set.Columns[i]];
    }

    public int Count { get; }

    /// <summary>The number of common slots. The last of them is the bias's.</summary>
    public int CommonCount { get; }

    public int[] Columns { get; }

    /// <summary>The slot of each of the set's coordinates.</summary>
    public int[] SlotOf { get; }

    /// <summary>What centering would take off each rare slot. The Hessian must make up for it.</summary>
    public double[] Shifts { get; }

    [MethodImpl(Jit.Kernel)]
    public void Project(in RowMatrix rows, int row, ProjectedRow result)
    {
        var length = rows.Row(row, out var values, out var indices);
        double* common = result.Common,
            rareValues = result.RareValues;
        var rareSlots = result.RareSlots;
        nint rare = 0,
            commonCount = CommonCount;
        fixed (
            double* centers = _centers,
                inverseScales = _inverseScales,
                zeroRow = _zeroRow
        )
        fixed (int* columns = Columns)
        {
            if (rows.IsDense)
            {
                for (nint slot = 0; slot < commonCount - 1; slot++)
                    common[slot] = (Simd.LoadDouble(values + columns[slot]) - centers[slot]) * inverseScales[slot];
                common[_biasSlot] = 1;
                for (nint slot = commonCount, count = Count; slot < count; slot++)
                {
                    rareSlots[rare] = (int)slot;
                    rareValues[rare] = Simd.LoadDouble(values + columns[slot]) * inverseScales[slot];
                    rare += ((int*)values)[columns[slot]] != 0 ? 1 : 0;
                }
                result.RareCount = (int)rare;
                return;
            }

            // Which values stay is as good as random, so both loops write first and decide afterwards, without a branch.
            var slotOfColumn = _slotOfColumn.Ints;
            nint kept = 0;
            for (nint at = 0; at < length; at++)
            {
                var slot = rareSlots[kept] = slotOfColumn[indices[at]];
                rareValues[kept] = Simd.LoadDouble(values + at);
                kept += slot >= 0 ? 1 : 0;
            }
            for (nint slot = 0; slot < commonCount; slot += Simd.Width)
                Vector512.Load(zeroRow + slot).Store(common + slot);
            for (nint at = 0; at < kept; at++)
            {
                var slot = rareSlots[rare] = rareSlots[at];
                common[slot] = rareValues[rare] = (rareValues[at] - centers[slot]) * inverseScales[slot];
                rare += slot >= commonCount ? 1 : 0;
            }
        }
        result.RareCount = (int)rare;
    }

    public void Dispose() => _slotOfColumn.Dispose();
}
