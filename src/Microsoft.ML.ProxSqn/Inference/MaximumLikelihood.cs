using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>Where the search for the highest likelihood ended.</summary>
/// <param name="Point">The estimate.</param>
/// <param name="Loss">Half the deviance there.</param>
/// <param name="IsSeparated">Whether the likelihood still rises along some direction, and would for ever.</param>
internal sealed record Maximum(double[] Point, double Loss, bool IsSeparated);

/// <summary>
/// Newton's method with the exact Hessian. Standard errors need that matrix anyway, and the way in which its steps shrink tells a
/// maximum from separation: quadratically for the one, and for the other by a constant factor, while the curvature dies away.
/// </summary>
internal static class MaximumLikelihood
{
    /// <summary>The squared Newton decrement to reach, as a share of one row's loss. The last step then squares what is left.</summary>
    private const double Tolerance = 1e-9;

    /// <summary>The relative error of the summed loss.</summary>
    private const double Rounding = 1e-14;

    /// <summary>A decrement that falls to this share of the last is falling quadratically.</summary>
    private const double Quadratic = 0.01;

    /// <summary>Curvature has died away once it is this share of what it was at the start.</summary>
    public const double Vanished = 1e-4;

    private const int MostSteps = 200,
        MostHalvings = 40;

    /// <param name="likelihood">The likelihood.</param>
    /// <param name="set">The coordinates.</param>
    /// <param name="free">Those that may move.</param>
    /// <param name="point">The start.</param>
    /// <param name="start">The likelihood there.</param>
    public static Maximum Find(ILikelihood likelihood, WorkingSet set, int[] free, double[] point, Derivatives start)
    {
        var noise = Rounding * start.Loss;
        var goal = Tolerance * start.Loss / set.Problem.Statistics.TotalWeight + noise;
        var (at, last) = (start, double.PositiveInfinity);
        for (var steps = 0; steps < MostSteps; steps++)
        {
            var step = new Inverse(at.Hessian, free, start.Hessian).Times(at.Gradient);
            var decrement = Vectors.Dot(step, at.Gradient);
            var isSeparated = decrement > Quadratic * last && decrement < Vanished * start.Hessian.Along(step);
            if (decrement <= goal)
                return new Maximum(isSeparated ? point : Vectors.Difference(point, step), at.Loss, isSeparated);

            // A sum of margins that cancel is noisier than any rule foresees, and then no step gains.
            var next = Shorten(likelihood, set, point, step, at.Loss + noise);
            if (next is null || (next.Value.At.Loss >= at.Loss && decrement > last / 2))
                return new Maximum(point, at.Loss, isSeparated);
            ((point, at), last) = (next.Value, decrement);
        }
        throw new InvalidOperationException(
            $"The estimates did not settle in {MostSteps} Newton steps. Tame extreme labels, row weights, offsets or features, or use fewer features."
        );
    }

    private static (double[] Point, Derivatives At)? Shorten(
        ILikelihood likelihood,
        WorkingSet set,
        double[] from,
        double[] step,
        double mostLoss
    )
    {
        for (var halvings = 0; halvings < MostHalvings; halvings++)
        {
            double[] point = [.. from];
            Vectors.AddScaled(-Math.ScaleB(1, -halvings), step, point);
            if (likelihood.At(set, point) is var at && at.Loss <= mostLoss)
                return (point, at);
        }
        return null;
    }
}
