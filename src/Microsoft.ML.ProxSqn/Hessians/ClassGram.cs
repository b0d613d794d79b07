using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// Σ ω (diag(p) − ppᵀ) ⊗ x xᵀ on a working set of (column, class) pairs. Entries between two classes come from one update
/// with the rows p ⊗ x. Each class's own block is summed apart, with p (1 − p), as the difference would cancel.
/// </summary>
internal sealed unsafe class ClassGram<T> : GramLane<T>
    where T : unmanaged, INumberBase<T>
{
    private readonly int[] _slots,
        _classStarts;
    private readonly Slab _betweenPanel,
        _withinPanel;
    private readonly Slab[] _blocks;
    private int _filled;

    public ClassGram(WorkingSet set, Projection projection, Arena arena)
        : base(set.Count, arena)
    {
        _slots = projection.SlotOf;
        _classStarts = new int[set.Problem.Loss.Outputs + 1];
        for (var i = 0; i < set.Count; i++)
            _classStarts[set.Outputs[i] + 1] = i + 1;
        (_betweenPanel, _withinPanel) = (
            arena.RentZeroed((long)Depth * Stride * sizeof(T)),
            arena.RentZeroed((long)Depth * Stride * sizeof(T))
        );
        _blocks = new Slab[_classStarts.Length - 1];
        for (var k = 0; k < _blocks.Length; k++)
            _blocks[k] = arena.RentZeroed((long)(ClassSize(k) + RankUpdate.TileRows) * StrideFor(ClassSize(k)) * sizeof(T));
    }

    [MethodImpl(Jit.Hot)]
    public override void Add(long number, ProjectedRow row, double weight, double* curvatures)
    {
        T* between = (T*)_betweenPanel.Bytes + _filled * Stride,
            within = (T*)_withinPanel.Bytes + _filled * Stride;
        var values = row.Common;
        var root = Math.Sqrt(weight);
        fixed (int* slots = _slots)
        {
            for (var k = 0; k < _blocks.Length; k++)
            {
                var p = curvatures[k];
                double betweenFactor = root * p,
                    withinFactor = Math.Sqrt(weight * p * (1 - p));
                if (betweenFactor < LeastFactor)
                    betweenFactor = 0;
                if (withinFactor < LeastFactor)
                    withinFactor = 0;
                for (nint i = _classStarts[k], end = _classStarts[k + 1]; i < end; i++)
                {
                    between[i] = Vectors.FromDouble<T>(betweenFactor * values[slots[i]]);
                    within[i] = Vectors.FromDouble<T>(withinFactor * values[slots[i]]);
                }
            }
        }
        if (++_filled == Depth)
            AddPanels();
    }

    [MethodImpl(Jit.Hot)]
    public override void Flush()
    {
        AddPanels();
        for (var k = 0; k < _blocks.Length; k++)
        {
            for (int start = _classStarts[k], i = 0; i < ClassSize(k); i++)
            {
                T* row = Row(start + i),
                    own = (T*)_blocks[k].Bytes + (nint)i * StrideFor(ClassSize(k));
                for (var j = 0; j < start; j++)
                    row[j] = -row[j];
                for (var j = 0; j <= i; j++)
                    row[start + j] = own[j];
            }
            _blocks[k].Dispose();
        }
        _betweenPanel.Dispose();
        _withinPanel.Dispose();
    }

    private int ClassSize(int k) => _classStarts[k + 1] - _classStarts[k];

    private void AddPanels()
    {
        RankUpdate.AddLower((T*)_betweenPanel.Bytes, _filled, Stride, Size, Row(0), Stride);
        for (var k = 0; k < _blocks.Length; k++)
        {
            RankUpdate.AddLower(
                (T*)_withinPanel.Bytes + _classStarts[k],
                _filled,
                Stride,
                ClassSize(k),
                (T*)_blocks[k].Bytes,
                StrideFor(ClassSize(k))
            );
        }
        _filled = 0;
    }
}
