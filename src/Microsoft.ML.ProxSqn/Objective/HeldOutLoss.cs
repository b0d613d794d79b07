using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Objective;

/// <summary>Sums over held-out rows of weight ω and loss ℓ, from which the mean loss and its standard error follow.</summary>
internal struct HeldOutLoss
{
    private double _weight,
        _loss,
        _squaredWeight,
        _squaredWeightLoss,
        _squaredLoss;

    public readonly double Mean => _loss / _weight;

    /// <summary>√(Σ ω² (ℓ − mean)²) / Σ ω</summary>
    public readonly double StandardError =>
        Math.Sqrt(Math.Max(0, _squaredLoss - 2 * Mean * _squaredWeightLoss + Mean * Mean * _squaredWeight)) / _weight;

    [MethodImpl(Jit.Hot)]
    public unsafe void Add(double* weights, double* losses, int count, double* scratch)
    {
        Vectors.Multiply(weights, losses, scratch, count);
        _weight += Vectors.Sum(weights, count);
        _loss += Vectors.Sum(scratch, count);
        _squaredWeight += Vectors.Dot(weights, weights, count);
        _squaredWeightLoss += Vectors.Dot(weights, scratch, count);
        _squaredLoss += Vectors.Dot(scratch, scratch, count);
    }

    public void Add(in HeldOutLoss other)
    {
        _weight += other._weight;
        _loss += other._loss;
        _squaredWeight += other._squaredWeight;
        _squaredWeightLoss += other._squaredWeightLoss;
        _squaredLoss += other._squaredLoss;
    }
}
