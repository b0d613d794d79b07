using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>½ max(0, 1 − t z)², with t = 2y − 1.</summary>
internal sealed unsafe class SquaredHingeLoss : Loss
{
    public override LabelDomain Domain => LabelDomain.Binary;

    public override double? LargestCurvature => 1;

    public override bool HasKink => true;

    public override (double First, double Most) Majorization => (0, 0.2);

    [MethodImpl(Jit.Hot)]
    public override void Evaluate(in LossChunk chunk)
    {
        var one = Vector512<double>.One;
        for (var i = 0; i < chunk.Count; i += Simd.Width)
        {
            var sign = Vector512.Load(chunk.Labels + i) * 2 - one;
            var shortfall = Simd.Max(Vector512<double>.Zero, one - sign * Vector512.Load(chunk.Margins + i));
            (shortfall * shortfall * 0.5).Store(chunk.Values + i);
            (-sign * shortfall).Store(chunk.Slopes + i);
            (Vector512.GreaterThan(shortfall, Vector512<double>.Zero) & one).Store(chunk.Curvatures + i);
        }
    }

    /// <summary>A row beyond the margin gets the less curvature the further it is from it.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Majorize(in LossChunk chunk, double majorization)
    {
        for (var i = 0; i < chunk.Count; i++)
        {
            if (chunk.Curvatures[i] == 0)
                chunk.Curvatures[i] = majorization / Math.Abs(chunk.Margins[i]);
        }
    }

    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(double label, double* slopes, double* curvatures, double* shifts) =>
        shifts[0] == 0 ? 0
        : curvatures[0] == 0 || (2 * label - 1) * (slopes[0] + shifts[0]) > 0 ? double.PositiveInfinity
        : 0.5 * shifts[0] * shifts[0];

    public override double BestBias(ColumnStatistics labels, int output) => 2 * labels.MeanLabel - 1 - labels.MeanOffset;
}
