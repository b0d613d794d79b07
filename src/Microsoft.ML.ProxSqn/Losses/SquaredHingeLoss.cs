using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>½ max(0, 1 − t z)², with t = 2y − 1.</summary>
internal sealed class SquaredHingeLoss : Loss
{
    public override LabelDomain Domain => LabelDomain.Binary;

    public override double? LargestCurvature => 1;

    public override bool HasKink => true;

    /// <summary>Most rows end beyond the margin, so a larger share for them would drown the curvature of the rest.</summary>
    public override (double First, double Most) Majorization => (0, 0.2);

    [MethodImpl(Jit.Kernel)]
    public override void Evaluate(in LossChunk chunk)
    {
        var one = Vector512<double>.One;
        Span<Vector512<double>> labels = chunk.Labels.AsVectors(),
            margins = chunk.Margins.AsVectors(),
            values = chunk.Values.AsVectors(),
            slopes = chunk.Slopes.AsVectors(),
            curvatures = chunk.Curvatures.AsVectors();
        for (var i = 0; i < margins.Length; i++)
        {
            var sign = labels[i] * 2 - one;
            var shortfall = Simd.Max(Vector512<double>.Zero, one - sign * margins[i]);
            values[i] = shortfall * shortfall * 0.5;
            slopes[i] = -sign * shortfall;
            curvatures[i] = Vector512.GreaterThan(shortfall, Vector512<double>.Zero) & one;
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
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts) =>
        shifts[0] == 0 ? 0
        : chunk.Curvatures[row] == 0 || (2 * chunk.Labels[row] - 1) * (chunk.Slopes[row] + shifts[0]) > 0 ? double.PositiveInfinity
        : 0.5 * shifts[0] * shifts[0];

    public override double BestBias(ColumnStatistics labels, int output) => 2 * labels.MeanLabel - 1 - labels.MeanOffset;
}
