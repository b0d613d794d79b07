using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>½ r² for |r| ≤ δ, else δ (|r| − δ/2), with r = z − y.</summary>
internal sealed class HuberLoss(double delta) : SquaredErrorLoss
{
    public override double Reach => delta;

    public override bool HasKink => true;

    public override (double First, double Most) Majorization => (1, 1);

    [MethodImpl(Jit.Kernel)]
    public override void Evaluate(in LossChunk chunk)
    {
        var limit = Vector512.Create(delta);
        Span<Vector512<double>> labels = chunk.Labels.AsVectors(),
            margins = chunk.Margins.AsVectors(),
            values = chunk.Values.AsVectors(),
            slopes = chunk.Slopes.AsVectors(),
            curvatures = chunk.Curvatures.AsVectors();
        for (var i = 0; i < margins.Length; i++)
        {
            var residual = margins[i] - labels[i];
            var slope = slopes[i] = Simd.Min(limit, Simd.Max(-limit, residual));
            values[i] = slope * (residual - slope * 0.5);
            curvatures[i] = Vector512.Equals(slope, residual) & Vector512<double>.One;
        }
    }

    /// <summary>Residuals of 1e-13 of the label are what rounding leaves of a constant one.</summary>
    public override double Negligible(ColumnStatistics labels, bool hasBias) =>
        Math.Min(base.Negligible(labels, hasBias), 1e-13 * delta * Math.Sqrt(labels.MeanSquaredLabel));

    /// <summary>The quadratic above the loss has curvature δ/|r|, as in iteratively reweighted least squares.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Majorize(in LossChunk chunk, double majorization)
    {
        for (var i = 0; i < chunk.Count; i++)
        {
            if (chunk.Curvatures[i] == 0)
                chunk.Curvatures[i] = majorization * delta / Math.Abs(chunk.Margins[i] - chunk.Labels[i]);
        }
    }

    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts) =>
        shifts[0] == 0 ? 0
        : chunk.Curvatures[row] == 0 || Math.Abs(chunk.Slopes[row] + shifts[0]) > delta ? double.PositiveInfinity
        : 0.5 * shifts[0] * shifts[0];
}
