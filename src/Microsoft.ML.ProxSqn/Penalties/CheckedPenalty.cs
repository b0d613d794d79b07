using Microsoft.ML.Trainers.ProxSqn.Kernels;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>Calls the user's penalty, and holds it to its contract. Weights that a failed step has blown up never reach it.</summary>
internal sealed class CheckedPenalty(ICustomPenalty custom)
{
    /// <summary>The share by which a prox or a conjugate may be off, as one that is found by iteration is.</summary>
    private const double Tolerance = 1e-5;

    /// <summary>The share by which a point is moved to see that it is the best.</summary>
    private const double Nudge = 0.01;

    /// <summary>So far along a ray that a conjugate which should be infinite shows it.</summary>
    private const double Far = 1000;

    /// <summary>About the shares of a point that the trial proxes take away: one keeps most weights, and one zeros many.</summary>
    private static readonly double[] Shrinkages = [0.02, 0.4];

    public bool HasConjugate => custom is ICustomPenaltyWithConjugate;

    public double Value(ReadOnlySpan<double> weights) =>
        !IsTame(weights) ? double.PositiveInfinity
        : custom.Value(weights) is var value && value is >= 0 and < double.PositiveInfinity ? value
        : throw Error(Invariant($"has the Value {value} for finite weights. It must be a finite number that is 0 or more."));

    public void Prox(Span<double> weights, double step)
    {
        if (!(IsTame(weights) && step is > 0 and < double.PositiveInfinity))
            return;
        custom.Prox(weights, step);
        if (!IsTame(weights))
            throw Error(
                Invariant($"has a Prox that gives NaN or infinity for finite weights and the step {step:G6}. Look for a division by 0.")
            );
    }

    public double Conjugate(ReadOnlySpan<double> slopes) =>
        !IsTame(slopes) ? double.PositiveInfinity
        : ((ICustomPenaltyWithConjugate)custom).Conjugate(slopes) is var value && !double.IsNaN(value) ? value
        : throw Error("has a Conjugate that gives NaN. Where the supremum does not exist, give infinity.");

    /// <summary>Tries on random weights that the value, the prox and the conjugate belong to one function.</summary>
    public void CheckAgreement(int count)
    {
        var (start, random) = (new double[count], new SplitMix(1));
        if (Value(start) != 0)
            throw Error("has a Value that is not 0 when all weights are 0. Subtract that constant.");
        for (var j = 0; j < count; j++)
            start[j] = 2 * random.NextUniform() - 1;
        foreach (var share in Shrinkages)
            CheckAt(start, Value(start) is > 0 and var value ? share * Vectors.Dot(start, start) / value : share);
    }

    public InvalidOperationException Error(string problem) => new($"The CustomPenalty {custom.GetType().Name} {problem}");

    private static bool IsTame(ReadOnlySpan<double> values) => double.IsFinite(Vectors.Dot(values, values));

    private static double[] Times(double factor, double[] values) => Array.ConvertAll(values, value => factor * value);

    /// <summary>u is the prox of v just if g = (v − u)/step is a subgradient at u, and then R*(g) = g·u − R(u).</summary>
    private void CheckAt(double[] start, double step)
    {
        double[] point = [.. start];
        Prox(point, step);
        var slopes = Times(1 / step, Vectors.Difference(start, point));
        var (conjugate, slack) = (Gain(slopes, point), Tolerance * Value(start));
        if (new[] { start, Times(1 - Nudge, point), Times(1 + Nudge, point) }.Any(other => Gain(slopes, other) > conjugate + slack))
            throw Error(
                "has a Prox that does not match its Value. It must give the u that minimizes stepSize * Value(u) + |u - weights|^2 / 2."
            );

        var (inside, outside) = (Times(1 - Nudge, slopes), Times(1 + Nudge, slopes));
        if (
            HasConjugate
            && (
                Conjugate(inside) > conjugate + slack
                || Conjugate(outside) < Math.Max(Gain(outside, point), Gain(outside, Times(Far, point))) - slack
            )
        )
            throw Error("has a Conjugate that does not match its Value. It must give the supremum of slopes . u - Value(u), or infinity.");
    }

    private double Gain(double[] slopes, double[] weights) => Vectors.Dot(slopes, weights) - Value(weights);
}
