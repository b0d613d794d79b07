using System.Numerics;
using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>Σ ω h·x xᵀ for a loss with one output: common columns by rank-k updates, and rare ones entry by entry.</summary>
internal sealed unsafe class ScalarGram<T>(Projection projection, Arena arena) : GramLane<T>(projection.Count, arena)
    where T : unmanaged, INumberBase<T>
{
    private readonly Slab _panel = arena.RentZeroed((long)Depth * StrideFor(projection.CommonCount) * sizeof(T));
    private readonly int _common = projection.CommonCount,
        _panelStride = StrideFor(projection.CommonCount);
    private int _filled;

    [MethodImpl(Jit.Hot)]
    public override void Add(long number, ProjectedRow row, double weight, double* curvatures)
    {
        var factor = Math.Sqrt(weight * *curvatures);
        if (typeof(T) == typeof(float) && factor < LeastFactor)
            return;
        var dense = (T*)_panel.Bytes + _filled * _panelStride;
        SymmetricMatrix.ScaleInto(factor, row.Common, dense, _common);
        SymmetricMatrix.AddSparseOuterProduct(dense, _common, row.RareSlots, row.RareValues, row.RareCount, factor, Row(0), Stride);
        if (++_filled == Depth)
            AddPanel();
    }

    public override void Flush()
    {
        AddPanel();
        _panel.Dispose();
    }

    /// <summary>Centers the rare columns: with shifts m and the bias's column e of H, H ← H − m eᵀ − (e − H₀₀ m) mᵀ.</summary>
    public override void Complete(Resources resources, int parts)
    {
        var bias = _common - 1;
        T[] shifts = new T[Stride],
            withBias = new T[Stride];
        for (var i = 0; i < Size; i++)
            (shifts[i], withBias[i]) = (Vectors.FromDouble<T>(projection.Shifts[i]), i < bias ? Row(bias)[i] : Row(i)[bias]);
        resources.For(parts, part => Center(shifts, withBias, part, parts));
    }

    [MethodImpl(Jit.Hot)]
    private void Center(T[] shifts, T[] withBias, int part, int parts)
    {
        for (var i = _common + part; i < Size; i += parts)
        {
            var row = Row(i);
            Vector512<T> first = Vector512.Create(-shifts[i]),
                second = Vector512.Create(withBias[_common - 1] * shifts[i] - withBias[i]);
            for (var j = 0; j <= i; j += Vector512<T>.Count)
            {
                var centered = Simd.MultiplyAdd(first, Vector512.LoadUnsafe(ref withBias[j]), Vector512.Load(row + j));
                Simd.MultiplyAdd(second, Vector512.LoadUnsafe(ref shifts[j]), centered).Store(row + j);
            }
        }
    }

    private void AddPanel()
    {
        RankUpdate.AddLower((T*)_panel.Bytes, _filled, _panelStride, _common, Row(0), Stride);
        _filled = 0;
    }
}
