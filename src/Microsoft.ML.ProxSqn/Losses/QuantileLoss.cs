using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>
/// max(q (y − z), (q − 1)(y − z)). That has no curvature to step by, so the solver sees its Moreau envelope: with r = z − y and
/// θ = r/γ held within [−q, 1 − q], it is θr − γθ²/2. The conjugate is the real loss's, so the gap is too.
/// </summary>
internal sealed class QuantileLoss(double quantile, double width = 1) : SquaredErrorLoss, ISmoothedLoss
{
    public double Width => width;

    public override double Reach => Width;

    public override double? LargestCurvature => 1 / Width;

    public override bool HasKink => true;

    public override (double First, double Most) Majorization => (1, 1);

    /// <summary>A residual of typical size has a loss of about q (1 − q) times twice itself.</summary>
    public double TypicalResidual(double meanLoss) => meanLoss / (2 * quantile * (1 - quantile));

    public Loss WithWidth(double width) => new QuantileLoss(quantile, width);

    [MethodImpl(Jit.Kernel)]
    public override void Evaluate(in LossChunk chunk)
    {
        Span<Vector512<double>> labels = chunk.Labels.AsVectors(),
            margins = chunk.Margins.AsVectors(),
            values = chunk.Values.AsVectors(),
            slopes = chunk.Slopes.AsVectors(),
            curvatures = chunk.Curvatures.AsVectors();
        Vector512<double> lowest = Vector512.Create(-quantile),
            highest = Vector512.Create(1 - quantile),
            steepness = Vector512.Create(1 / Width);
        for (var i = 0; i < margins.Length; i++)
        {
            var residual = margins[i] - labels[i];
            var slope = slopes[i] = Simd.Min(highest, Simd.Max(lowest, residual * steepness));
            values[i] = slope * (residual - slope * (0.5 * Width));
            curvatures[i] = Vector512.Equals(slope, residual * steepness) & steepness;
        }
    }

    [MethodImpl(Jit.Kernel)]
    public void Unsmooth(in LossChunk chunk, Span<double> gaps)
    {
        Span<Vector512<double>> labels = chunk.Labels.AsVectors(),
            margins = chunk.Margins.AsVectors(),
            values = chunk.Values.AsVectors(),
            slopes = chunk.Slopes.AsVectors();
        for (var i = 0; i < margins.Length; i++)
        {
            var residual = margins[i] - labels[i];
            values[i] = Simd.Max(residual * (1 - quantile), residual * -quantile);
            gaps.AsVectors()[i] = values[i] - slopes[i] * residual;
        }
    }

    /// <summary>
    /// As for Huber's loss, the quadratic above it has a curvature of θ/r. Far rows count too: where a feature has no row at the corner, only
    /// they tell how far its weight should go.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public override void Majorize(in LossChunk chunk, double majorization)
    {
        for (var i = 0; i < chunk.Count; i++)
        {
            if (chunk.Curvatures[i] == 0)
                chunk.Curvatures[i] = majorization * chunk.Slopes[i] / (chunk.Margins[i] - chunk.Labels[i]);
        }
    }

    /// <summary>The conjugate is linear on its domain. What the snapshot's own slopes cost is counted by <see cref="Unsmooth"/>.</summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts) =>
        shifts[0] == 0 ? 0
        : chunk.Slopes[row] + shifts[0] is var slope && slope >= -quantile && slope <= 1 - quantile
            ? shifts[0] * (chunk.Labels[row] - chunk.Margins[row])
        : double.PositiveInfinity;

    public override double TypicalSlope(double nullLoss, double meanCurvature) => Math.Sqrt(quantile * (1 - quantile));

    /// <summary>The mean curvature says more about the width than about the problem.</summary>
    public override double TypicalCurvature(double nullLoss, double meanCurvature) => 1 / nullLoss;

    public override double Negligible(ColumnStatistics labels, bool hasBias) => Vanishing * Math.Sqrt(labels.MeanSquaredLabel);
}
