using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>log Σₖ exp(zₖ) − z_y</summary>
internal sealed unsafe class SoftmaxLoss(int classes) : Loss
{
    public override LabelDomain Domain => LabelDomain.Classes;

    public override int Outputs => classes;

    public override double? LargestCurvature => 0.5;

    public override (double First, double Most) Majorization => (0, 0.05);

    [MethodImpl(Jit.Hot)]
    public override void Evaluate(in LossChunk chunk)
    {
        int stride = Stride,
            last = stride - Simd.Width;
        var real = Simd.FirstElements(classes - last);
        var leads = stackalloc double[RowChunks.MostRows];
        for (var i = 0; i < chunk.Count; i++)
        {
            double* z = chunk.Margins + i * stride,
                p = chunk.Curvatures + i * stride;
            var largest = Vector512.ConditionalSelect(real, Vector512.Load(z + last), Vector512.Create(z[0]));
            for (var k = 0; k < last; k += Simd.Width)
                largest = Simd.Max(largest, Vector512.Load(z + k));
            largest = Simd.Max(largest, Vector512.Shuffle(largest, Vector512.Create(4L, 5, 6, 7, 0, 1, 2, 3)));
            largest = Simd.Max(largest, Vector512.Shuffle(largest, Vector512.Create(2L, 3, 0, 1, 6, 7, 4, 5)));
            largest = Simd.Max(largest, Vector512.Shuffle(largest, Vector512.Create(1L, 0, 3, 2, 5, 4, 7, 6)));
            for (var k = 0; k < stride; k += Simd.Width)
                (Vector512.Load(z + k) - largest).Store(p + k);
            leads[i] = largest.ToScalar() - z[(int)chunk.Labels[i]];
        }

        Elementary.Exp(chunk.Curvatures, chunk.Curvatures, chunk.Count * stride);
        for (var i = 0; i < chunk.Count; i++)
        {
            double* p = chunk.Curvatures + i * stride,
                slopes = chunk.Slopes + i * stride;
            var sums = Vector512.Load(p + last) & real;
            sums.Store(p + last);
            for (var k = 0; k < last; k += Simd.Width)
                sums += Vector512.Load(p + k);
            var share = 1 / (chunk.Values[i] = Simd.Sum(sums));
            for (var k = 0; k < stride; k += Simd.Width)
            {
                var probability = Vector512.Load(p + k) * share;
                probability.Store(p + k);
                probability.Store(slopes + k);
            }
            slopes[(int)chunk.Labels[i]] -= 1;
        }
        Elementary.Log(chunk.Values, chunk.Values, chunk.Count);
        Vectors.Add(leads, chunk.Values, chunk.Count);
    }

    /// <summary>As for the logistic loss, each class gets some probability in inverse proportion to how far it is behind.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Majorize(in LossChunk chunk, double majorization)
    {
        for (int i = 0, stride = Stride; i < chunk.Count; i++)
        {
            double* z = chunk.Margins + i * stride,
                p = chunk.Curvatures + i * stride;
            var largest = z[0];
            for (var k = 1; k < classes; k++)
                largest = Math.Max(largest, z[k]);
            for (var k = 0; k < classes; k++)
                p[k] += majorization / (4 + 2 * (largest - z[k]));
            Vectors.Scale(1 / Vectors.Sum(p, stride), p, p, stride);
        }
    }

    [MethodImpl(Jit.Hot)]
    public override void MultiplyByCurvature(double* curvatures, double* changes, int count)
    {
        for (int i = 0, stride = Stride; i < count; i++, curvatures += stride, changes += stride)
        {
            var mean = Vector512.Create(Vectors.Dot(curvatures, changes, stride));
            for (var k = 0; k < stride; k += Simd.Width)
                (Vector512.Load(curvatures + k) * (Vector512.Load(changes + k) - mean)).Store(changes + k);
        }
    }

    [MethodImpl(Jit.Hot)]
    public override double* Traces(double* curvatures, int count, double* scratch)
    {
        for (int i = 0, stride = Stride; i < count; i++, curvatures += stride)
        {
            Vector512<double> sums = default;
            for (var k = 0; k < stride; k += Simd.Width)
                sums += Vector512.Load(curvatures + k) * (Vector512<double>.One - Vector512.Load(curvatures + k));
            scratch[i] = Simd.Sum(sums);
        }
        return scratch;
    }

    /// <summary>The conjugate is the entropy of p + Δ. The shifts must add up to 0, as any product with the row's Hessian does.</summary>
    [MethodImpl(Jit.Hot)]
    public override double FenchelGap(double label, double* slopes, double* curvatures, double* shifts)
    {
        double gap = 0;
        for (var k = 0; k < classes; k++)
            gap += ExponentialGap(curvatures[k], shifts[k]);
        return gap;
    }

    public override double BestBias(ColumnStatistics labels, int output) => Math.Log(Math.Max(labels.ClassShares[output], Vanishing));
}
