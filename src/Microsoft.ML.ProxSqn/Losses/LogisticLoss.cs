using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>log(1 + eᶻ) − y z, computed from e^−|z| so that nothing overflows or cancels.</summary>
internal sealed unsafe class LogisticLoss : Loss
{
    public override LabelDomain Domain => LabelDomain.Binary;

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
        for (var i = 0; i < chunk.Count; i += Simd.Width)
        {
            var sign = one - Vector512.Load(chunk.Labels + i) * 2;
            var mistake = sign * Vector512.Load(chunk.Margins + i);
            var wrong = Vector512.GreaterThan(mistake, Vector512<double>.Zero);
            var odds = Vector512.Load(chunk.Slopes + i);
            var larger = one / (one + odds);
            var smaller = odds * larger;
            (Vector512.Load(chunk.Values + i) + (wrong & mistake)).Store(chunk.Values + i);
            (sign * Vector512.ConditionalSelect(wrong, larger, smaller)).Store(chunk.Slopes + i);
            (larger * smaller).Store(chunk.Curvatures + i);
        }
    }

    /// <summary>The quadratic above the loss has a curvature of about 1/(2|z|), where the loss's own falls exponentially.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Majorize(in LossChunk chunk, double majorization)
    {
        for (var i = 0; i < chunk.Count; i++)
            chunk.Curvatures[i] += majorization * (1 / (4 + 2 * Math.Abs(chunk.Margins[i])) - chunk.Curvatures[i]);
    }

    /// <summary>The conjugate is the entropy of two probabilities: |θ| for the wrong class, and h/|θ| for the right one.</summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(double label, double* slopes, double* curvatures, double* shifts)
    {
        double wrong = Math.Abs(slopes[0]),
            shift = (1 - 2 * label) * shifts[0];
        return ExponentialGap(wrong, shift) + ExponentialGap(curvatures[0] / wrong, -shift);
    }

    public override double BestBias(ColumnStatistics labels, int output) =>
        Math.Log(Math.Max(labels.MeanLabel, Vanishing) / Math.Max(1 - labels.MeanLabel, Vanishing)) - labels.MeanOffset;
}
