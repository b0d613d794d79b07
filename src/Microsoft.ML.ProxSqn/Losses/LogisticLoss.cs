using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>log(1 + eᶻ) − y z, less its least value for a share y. It is computed from e^−|z| so that nothing overflows or cancels.</summary>
internal sealed unsafe class LogisticLoss : Loss
{
    public override LabelDomain Domain => LabelDomain.Share;

    public override double? LargestCurvature => 0.25;

    public override (double First, double Most) Majorization => (0, 0.05);

    [MethodImpl(Jit.Hot)]
    public override void Evaluate(in LossChunk chunk)
    {
        var one = Vector512<double>.One;
        for (var i = 0; i < chunk.Count; i += Simd.Width)
            (-Vector512.Abs(Vector512.Load(chunk.Margins + i))).Store(chunk.Slopes + i);
        Elementary.Exp(chunk.Slopes, chunk.Slopes, chunk.Count);
        for (var i = 0; i < chunk.Count; i += Simd.Width)
            (Vector512.Load(chunk.Slopes + i) + one).Store(chunk.Values + i);
        Elementary.Log(chunk.Values, chunk.Values, chunk.Count);
        var hasShares = false;
        for (var i = 0; i < chunk.Count; i += Simd.Width)
        {
            // The share of the class that the margin speaks against.
            var (margin, label) = (Vector512.Load(chunk.Margins + i), Vector512.Load(chunk.Labels + i));
            var isPositive = Vector512.GreaterThan(margin, Vector512<double>.Zero);
            var against = Vector512.ConditionalSelect(isPositive, one - label, label);
            var odds = Vector512.Load(chunk.Slopes + i);
            var larger = one / (one + odds);
            var smaller = odds * larger;
            (Vector512.Load(chunk.Values + i) + against * Vector512.Abs(margin)).Store(chunk.Values + i);
            Vector512.ConditionalSelect(isPositive, against - smaller, smaller - against).Store(chunk.Slopes + i);
            (larger * smaller).Store(chunk.Curvatures + i);
            hasShares |= ((label * label - label) & Simd.FirstElements(chunk.Count - i)) != Vector512<double>.Zero;
        }
        for (var i = 0; hasShares && i < chunk.Count; i++)
        {
            if (chunk.Labels[i] is > 0 and < 1 and var y)
                chunk.Values[i] = Math.Max(0, chunk.Values[i] + y * Math.Log(y) + (1 - y) * Math.Log(1 - y));
        }
    }

    /// <summary>The quadratic above the loss has a curvature of about 1/(2|z|), where the loss's own falls exponentially.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Majorize(in LossChunk chunk, double majorization)
    {
        for (var i = 0; i < chunk.Count; i++)
            chunk.Curvatures[i] += majorization * (1 / (4 + 2 * Math.Abs(chunk.Margins[i])) - chunk.Curvatures[i]);
    }

    /// <summary>The conjugate is the entropy of the two probabilities, of which the smaller is known best as h over the larger.</summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(double label, double* slopes, double* curvatures, double* shifts)
    {
        var positive = label + slopes[0];
        var (larger, shift) = positive > 0.5 ? (positive, shifts[0]) : (1 - positive, -shifts[0]);
        return ExponentialGap(larger, shift) + ExponentialGap(curvatures[0] / larger, -shift);
    }

    public override double BestBias(ColumnStatistics labels, int output) =>
        Math.Log(Math.Max(labels.MeanLabel, Vanishing) / Math.Max(1 - labels.MeanLabel, Vanishing)) - labels.MeanOffset;
}
