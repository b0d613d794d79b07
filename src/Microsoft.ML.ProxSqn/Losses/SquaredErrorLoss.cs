using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>½ (z − y)²</summary>
internal class SquaredErrorLoss : Loss
{
    public override LabelDomain Domain => LabelDomain.Real;

    public override double Reach => double.PositiveInfinity;

    public override double? LargestCurvature => 1;

    [MethodImpl(Jit.Kernel)]
    public override void Evaluate(in LossChunk chunk)
    {
        Span<Vector512<double>> labels = chunk.Labels.AsVectors(),
            margins = chunk.Margins.AsVectors(),
            values = chunk.Values.AsVectors(),
            slopes = chunk.Slopes.AsVectors(),
            curvatures = chunk.Curvatures.AsVectors();
        for (var i = 0; i < margins.Length; i++)
        {
            var residual = slopes[i] = margins[i] - labels[i];
            values[i] = residual * residual * 0.5;
            curvatures[i] = Vector512<double>.One;
        }
    }

    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts) => 0.5 * shifts[0] * shifts[0];

    public override double BestBias(ColumnStatistics labels, int output) => labels.MeanLabel - labels.MeanOffset;

    public override double Spread(ColumnStatistics labels, bool hasBias) =>
        Math.Sqrt(labels.ResponseVariance + (hasBias ? 0 : Math.Pow(BestBias(labels, 0), 2))) is > 0 and var spread ? spread : 1;

    /// <summary>Residuals of 1e-13 of the label are what rounding leaves of a constant one.</summary>
    public override double Negligible(ColumnStatistics labels, bool hasBias) => 1e-26 * labels.MeanSquaredLabel;
}
