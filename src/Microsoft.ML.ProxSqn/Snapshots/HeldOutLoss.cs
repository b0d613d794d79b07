using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>The weighted loss of held-out rows, by bucket. Two models' losses on the same buckets can be compared pair by pair.</summary>
/// <param name="Weights">Σ ω in each bucket.</param>
/// <param name="Losses">Σ ω·loss in each bucket.</param>
internal sealed record HeldOutLoss(double[] Weights, double[] Losses)
{
    /// <summary>For a single fold, the loss that all but a few of its rows stay below, training rows included.</summary>
    public double Ordinary { get; init; }

    /// <summary>How far the model's weights cancel: the variance that its margins would have with uncorrelated features, over their own. At least 1.</summary>
    public double VarianceInflation { get; init; } = 1;

    public double Weight => Vectors.Sum(Weights);

    public double Mean => Vectors.Sum(Losses) / Weight;

    /// <summary>The standard error of <see cref="Mean"/>.</summary>
    public double StandardError
    {
        get
        {
            var (mean, squares, buckets) = (Mean, 0.0, 0);
            for (var b = 0; b < Weights.Length; b++)
            {
                var deviation = Losses[b] - mean * Weights[b];
                squares += deviation * deviation;
                buckets += Weights[b] > 0 ? 1 : 0;
            }
            return Math.Sqrt(squares * buckets / Math.Max(1, buckets - 1)) / Weight;
        }
    }

    /// <summary>The losses of several folds together.</summary>
    public static HeldOutLoss Join(IReadOnlyList<HeldOutLoss> folds) =>
        new([.. folds.SelectMany(fold => fold.Weights)], [.. folds.SelectMany(fold => fold.Losses)])
        {
            VarianceInflation = folds.Select(fold => fold.VarianceInflation).DefaultIfEmpty(1).Max(),
        };

    /// <summary>From a pool's loss, that of all rows: its mean is corrected, and its spread shrinks as their number would have it.</summary>
    public HeldOutLoss Extrapolated(double correction, double poolShare)
    {
        var (mean, shrink) = (Mean, Math.Sqrt(poolShare));
        return this with
        {
            Losses = [.. Losses.Zip(Weights, (loss, weight) => weight * (mean + correction) + shrink * (loss - weight * mean))],
        };
    }

    /// <summary>By how much this loss exceeds another on the same rows. Its standard error is far below that of either.</summary>
    public HeldOutLoss ExcessOver(HeldOutLoss other) => this with { Losses = Vectors.Difference(Losses, other.Losses) };

    /// <summary>Whether this loss exceeds another on the same rows by more than so many standard errors of the difference.</summary>
    public bool Exceeds(HeldOutLoss other, double standardErrors)
    {
        var excess = ExcessOver(other);
        return !(excess.Mean <= standardErrors * excess.StandardError);
    }
}
