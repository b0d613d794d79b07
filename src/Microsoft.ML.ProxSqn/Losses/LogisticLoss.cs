using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>log(1 + eᶻ) − y z, less its least value for a share y. It is computed from e^−|z| so that nothing overflows or cancels.</summary>
internal sealed class LogisticLoss : Loss
{
    public override LabelDomain Domain => LabelDomain.Share;

    public override bool Saturates => true;

    public override double? LargestCurvature => 0.25;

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
            slopes[i] = -Vector512.Abs(margins[i]);
        Elementary.Exp(chunk.Slopes, chunk.Slopes);
        for (var i = 0; i < margins.Length; i++)
            values[i] = slopes[i] + one;
        Elementary.Log(chunk.Values, chunk.Values);

        Vector512<double> shares = default;
        for (var i = 0; i < margins.Length; i++)
        {
            // The share of the class that the margin speaks against.
            var isPositive = Vector512.GreaterThan(margins[i], Vector512<double>.Zero);
            var against = Vector512.ConditionalSelect(isPositive, one - labels[i], labels[i]);
            var larger = one / (one + slopes[i]);
            var smaller = slopes[i] * larger;
            values[i] += against * Vector512.Abs(margins[i]);
            slopes[i] = Vector512.ConditionalSelect(isPositive, against - smaller, smaller - against);
            curvatures[i] = larger * smaller;
            shares += against - against * against;
        }
        var hasShares = shares != Vector512<double>.Zero;
        for (var i = 0; hasShares && i < chunk.Count; i++)
        {
            if (chunk.Labels[i] is > 0 and < 1 and var y)
                chunk.Values[i] = Math.Max(0, chunk.Values[i] + y * Math.Log(y) + (1 - y) * Math.Log(1 - y));
        }
    }

    [MethodImpl(Jit.Kernel)]
    public override void Smooth(in LossChunk chunk, Span<double> changes)
    {
        Span<Vector512<double>> margins = chunk.Margins.AsVectors(),
            curvatures = chunk.Curvatures.AsVectors(),
            inverseTemperature = changes.AsVectors(),
            odds = chunk.Slopes.AsVectors();
        for (var i = 0; i < margins.Length; i++)
            odds[i] = -Vector512.Abs(margins[i]) * (inverseTemperature[i] = InverseTemperature(inverseTemperature[i]));
        Elementary.Exp(chunk.Slopes, chunk.Slopes);
        for (var i = 0; i < margins.Length; i++)
            curvatures[i] = Simd.Max(
                inverseTemperature[i] * odds[i] / ((Vector512<double>.One + odds[i]) * (Vector512<double>.One + odds[i])),
                curvatures[i]
            );
    }

    /// <summary>The conjugate is the entropy of the two probabilities, of which the smaller is known best as h over the larger.</summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts)
    {
        var positive = chunk.Labels[row] + chunk.Slopes[row];
        var (larger, shift) = positive > 0.5 ? (positive, shifts[0]) : (1 - positive, -shifts[0]);
        return ExponentialGap(larger, shift) + ExponentialGap(chunk.Curvatures[row] / larger, -shift);
    }

    public override double BestBias(ColumnStatistics labels, int output) =>
        Math.Log(Math.Max(labels.MeanLabel, Vanishing) / Math.Max(1 - labels.MeanLabel, Vanishing)) - labels.MeanOffset;
}
