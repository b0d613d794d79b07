using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>The matrix of stored columns, from one <see cref="WeightedGram{T}"/>.</summary>
internal sealed class GramHessian<T> : MatrixHessian<T>
    where T : unmanaged, INumberBase<T>
{
    /// <summary>A matrix from sampled pairs errs by a tenth or more.</summary>
    private const double PairsPrecision = 1e-2;

    private readonly WeightedGram<T> _sum;
    private readonly bool _samplesPairs;

    /// <param name="sample">The rows.</param>
    /// <param name="work">Roughly the nanoseconds that building takes.</param>
    /// <param name="samplesPairs">Whether it is estimated by a <see cref="PairGram{T}"/>.</param>
    public GramHessian(HessianSample sample, double work, bool samplesPairs = false)
        : this(Sum(sample, work, samplesPairs), sample.Rows.Resources) => _samplesPairs = samplesPairs;

    private GramHessian(WeightedGram<T> sum, Resources resources)
        : base(sum.Matrix, sum.Places, resources) => _sum = sum;

    public override double Precision => _samplesPairs ? PairsPrecision : base.Precision;

    /// <summary>Sampled pairs treat every column as common, and make up for its missed rows themselves.</summary>
    public override int Hits(int i) => _samplesPairs ? int.MaxValue - 1 : _sum.Hits(i);

    private static WeightedGram<T> Sum(HessianSample sample, double work, bool samplesPairs)
    {
        if (samplesPairs)
            sample.Measure();
        return new(
            sample.Set,
            sample.Rows,
            work,
            sample.Measure,
            samplesPairs ? PairGram<T>.Rates(sample, HessianCosts.PairsPerRow) : null
        );
    }
}
