using System.Numerics;
using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>Σ ω h·x xᵀ for a loss with one output: common columns by rank-k updates, and rare ones entry by entry.</summary>
internal sealed unsafe class ScalarGram<T>(Projection projection, Resources resources)
    : GramLane<T>(projection, new Gram<T>(projection.Count, projection.CommonCount, resources), resources)
    where T : unmanaged, INumberBase<T>
{
    private readonly int _common = projection.CommonCount;
    private readonly double[] _shifts = projection.Shifts;

    /// <summary>Centers the rare columns: with shifts m and the bias's column e of H, H ← H − m eᵀ − (e − H₀₀ m) mᵀ.</summary>
    public override void Complete(int parts)
    {
        var bias = _common - 1;
        T[] shifts = new T[Gram.Stride],
            withBias = new T[Gram.Stride];
        for (var i = 0; i < Gram.Size; i++)
            (shifts[i], withBias[i]) = (Vectors.FromDouble<T>(_shifts[i]), i < bias ? Gram.Row(bias)[i] : Gram.Row(i)[bias]);
        Resources.For(parts, part => Center(shifts, withBias, part, parts));
    }

    [MethodImpl(Jit.Hot)]
    protected override void Add(int number, double weight, ReadOnlySpan<double> curvatures)
    {
        var factor = Math.Sqrt(weight * curvatures[0]);
        if (typeof(T) == typeof(float) && factor < Gram<T>.LeastFactor)
            return;
        SymmetricMatrix.ScaleInto(factor, Row.Common, Gram.Next, _common);
        Gram.Add(Row.RareSlots, Row.RareValues, Row.RareCount, factor);
    }

    [MethodImpl(Jit.Kernel)]
    private void Center(T[] shifts, T[] withBias, int part, int parts)
    {
        for (var i = _common + part; i < Gram.Size; i += parts)
        {
            var row = Gram.Row(i);
            Vector512<T> first = Vector512.Create(-shifts[i]),
                second = Vector512.Create(withBias[_common - 1] * shifts[i] - withBias[i]);
            for (var j = 0; j <= i; j += Vector512<T>.Count)
            {
                var centered = Simd.MultiplyAdd(first, Vector512.LoadUnsafe(ref withBias[j]), Vector512.Load(row + j));
                Simd.MultiplyAdd(second, Vector512.LoadUnsafe(ref shifts[j]), centered).Store(row + j);
            }
        }
    }
}
