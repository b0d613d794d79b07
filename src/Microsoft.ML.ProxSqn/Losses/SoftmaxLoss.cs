using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>log Σₖ exp(zₖ) − z_y</summary>
internal sealed class SoftmaxLoss(int classes) : Loss
{
    /// <summary>The share of its probability that a dual correction may take from a class. The rest is room for rebalancing the row.</summary>
    private const double MostLost = 0.9;

    public override LabelDomain Domain => LabelDomain.Classes;

    public override int Outputs => classes;

    /// <summary>The curvatures are the probabilities p, and the Hessian is diag(p) − ppᵀ.</summary>
    public override RowHessian RowHessian => new(IsCoupled: true);

    public override bool Saturates => true;

    public override double? LargestCurvature => 0.5;

    [MethodImpl(Jit.Kernel)]
    public override void Evaluate(in LossChunk chunk)
    {
        int stride = Stride,
            vectors = stride / Simd.Width;
        var real = Simd.FirstElements(classes - (stride - Simd.Width));
        Span<double> leads = stackalloc double[RowChunks.MostRows];
        Span<Vector512<double>> margins = chunk.Margins.AsVectors(),
            slopes = chunk.Slopes.AsVectors(),
            shares = chunk.Curvatures.AsVectors();
        for (var i = 0; i < chunk.Count; i++)
        {
            Span<Vector512<double>> z = margins.Slice(i * vectors, vectors),
                p = shares.Slice(i * vectors, vectors);
            var largest = Vector512.ConditionalSelect(real, z[^1], Vector512.Create(chunk.Margins[i * stride]));
            for (var k = 0; k < z.Length - 1; k++)
                largest = Simd.Max(largest, z[k]);
            var top = Simd.Largest(largest);
            for (var k = 0; k < z.Length; k++)
                p[k] = z[k] - Vector512.Create(top);
            leads[i] = top - chunk.Margins[i * stride + (int)chunk.Labels[i]];
        }
        Elementary.Exp(chunk.Curvatures, chunk.Curvatures);

        for (var i = 0; i < chunk.Count; i++)
        {
            Span<Vector512<double>> p = shares.Slice(i * vectors, vectors),
                slope = slopes.Slice(i * vectors, vectors);
            var sums = p[^1] &= real;
            for (var k = 0; k < p.Length - 1; k++)
                sums += p[k];
            var share = 1 / (chunk.Values[i] = Simd.Sum(sums));
            for (var k = 0; k < p.Length; k++)
                slope[k] = p[k] *= share;
            chunk.Slopes[i * stride + (int)chunk.Labels[i]] -= 1;
        }
        Elementary.Log(chunk.Values, chunk.Values);
        Vectors.AddScaled(1, leads[..chunk.Count], chunk.Values);
    }

    /// <summary>Each class is smoothed against the leading one, as if they were a logistic pair.</summary>
    [MethodImpl(Jit.Kernel)]
    public override void Smooth(in LossChunk chunk, Span<double> changes)
    {
        var real = Simd.FirstElements(classes - (Stride - Simd.Width));
        for (int i = 0, stride = Stride; i < chunk.Count; i++)
        {
            Span<double> z = chunk.Margins.Slice(i * stride, stride),
                p = chunk.Curvatures.Slice(i * stride, stride),
                change = changes.Slice(i * stride, stride),
                odds = chunk.Slopes.Slice(i * stride, stride);
            var top = 0;
            for (var k = 1; k < classes; k++)
                top = z[k] > z[top] ? k : top;
            var (leadChange, leadShare) = (Vector512.Create(change[top]), p[top]);
            Span<Vector512<double>> inverseTemperature = change.AsVectors(),
                shares = p.AsVectors();
            for (var k = 0; k < shares.Length; k++)
                odds.AsVectors()[k] =
                    (z.AsVectors()[k] - Vector512.Create(z[top]))
                    * (inverseTemperature[k] = InverseTemperature(inverseTemperature[k] - leadChange));
            Elementary.Exp(odds, odds);
            for (var k = 0; k < shares.Length; k++)
                shares[k] = Simd.Max(odds.AsVectors()[k] * inverseTemperature[k] * leadShare, shares[k]);
            shares[^1] &= real;
            Vectors.Scale(1 / Vectors.Sum(p), p, p);
        }
    }

    [MethodImpl(Jit.Kernel)]
    public override void MultiplyByCurvature(ReadOnlySpan<double> curvatures, Span<double> changes)
    {
        var shares = MemoryMarshal.Cast<double, Vector512<double>>(curvatures);
        var all = changes.AsVectors();
        for (int first = 0, vectors = Stride / Simd.Width; first < all.Length; first += vectors)
        {
            Vector512<double> sums = default;
            for (var k = first; k < first + vectors; k++)
                sums = Simd.MultiplyAdd(shares[k], all[k], sums);
            var mean = Vector512.Create(Simd.Sum(sums));
            for (var k = first; k < first + vectors; k++)
                all[k] = shares[k] * (all[k] - mean);
        }
    }

    [MethodImpl(Jit.Kernel)]
    public override ReadOnlySpan<double> Traces(in LossChunk chunk, Span<double> scratch)
    {
        for (int i = 0, stride = Stride; i < chunk.Count; i++)
        {
            Vector512<double> sums = default;
            foreach (var p in chunk.Curvatures.Slice(i * stride, stride).AsVectors())
                sums += p * (Vector512<double>.One - p);
            scratch[i] = Simd.Sum(sums);
        }
        return scratch[..chunk.Count];
    }

    /// <summary>No class loses more than most of its probability. What it keeps is taken from all classes, by their shares.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Confine(in LossChunk chunk, int row, Span<double> shifts)
    {
        var shares = chunk.Curvatures.Slice(row * shifts.Length, classes);
        double kept = 0;
        for (var k = 0; k < shares.Length; k++)
        {
            if (-MostLost * shares[k] is var least && shifts[k] < least)
                (kept, shifts[k]) = (kept + least - shifts[k], least);
        }
        if (kept > 0)
            Vectors.AddScaled(-kept, shares, shifts);
    }

    /// <summary>The conjugate is the entropy of p + Δ. The shifts must add up to 0, as any product with the row's Hessian does.</summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts)
    {
        double gap = 0;
        var shares = chunk.Curvatures.Slice(row * shifts.Length, classes);
        for (var k = 0; k < shares.Length; k++)
            gap += ExponentialGap(shares[k], shifts[k]);
        return gap;
    }

    public override double BestBias(ColumnStatistics labels, int output) => Math.Log(Math.Max(labels.ClassShares[output], Vanishing));
}
