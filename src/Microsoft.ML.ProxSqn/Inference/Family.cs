namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>The distribution of a label whose half deviance a loss is.</summary>
/// <param name="Name">What the report calls the model.</param>
/// <param name="HasDispersion">Whether the dispersion is estimated.</param>
/// <param name="Power">With a log link, the power of the mean that the variance grows with.</param>
internal sealed record Family(string Name, bool HasDispersion, double? Power = null)
{
    /// <summary>With more claims than this behind a label, Tweedie's series has lost more digits than its limit is off by.</summary>
    private const double ManyClaims = 1e7;

    /// <summary>Terms this far below the largest, in logarithms, add nothing.</summary>
    private const double Vanished = 36;

    public static Family Gaussian { get; } = new("Linear regression", HasDispersion: true);

    public static Family Binomial { get; } = new("Logistic regression", HasDispersion: false);

    public static Family Multinomial { get; } = new("Multinomial logistic regression", HasDispersion: false);

    public static Family Poisson { get; } = new("Poisson regression", HasDispersion: false, Power: 1);

    public static Family Tweedie(double power) =>
        new(
            power == 2 ? "Gamma regression" : FormattableString.Invariant($"Tweedie regression (power {power:G4})"),
            HasDispersion: true,
            power
        );

    /// <summary>Whether the dispersion is one of the likelihood's parameters, which at a power of 1 has none.</summary>
    public bool HasScale => HasDispersion && Power != 1;

    /// <summary>The expected curvature, from a row's own. They differ where the link is not the canonical one.</summary>
    public double Information(double slope, double curvature) => Math.Max(0, curvature + ((Power ?? 1) - 1) * slope);

    /// <summary>The weighted log-likelihood of a row whose mean is its label.</summary>
    public double Saturated(double y, double weight, double dispersion)
    {
        if (this == Binomial)
        {
            return y is 0 or 1
                ? 0
                : Distributions.LogGamma(weight + 1)
                    - Distributions.LogGamma(weight * y + 1)
                    - Distributions.LogGamma(weight * (1 - y) + 1)
                    + weight * (y * Math.Log(y) + (1 - y) * Math.Log(1 - y));
        }
        return y == 0 ? 0
            : Power == 1 ? weight * LogPoisson(y, y)
            : Power == 2 ? weight * LogGammaDensity(y, 1 / dispersion, 1 / dispersion)
            : weight * LogTweedie(y, Power!.Value, dispersion);
    }

    private static double LogPoisson(double count, double mean) => count * Math.Log(mean) - mean - Distributions.LogGamma(count + 1);

    private static double LogGammaDensity(double y, double shape, double overScale) =>
        shape * Math.Log(overScale) - overScale - Distributions.LogGamma(shape) - Math.Log(y);

    /// <summary>
    /// A Poisson number of Gamma claims, summed outwards from the likeliest number (Dunn and Smyth). The terms form a smooth bell, so
    /// two to a standard deviation give their sum.
    /// </summary>
    private static double LogTweedie(double y, double power, double dispersion)
    {
        var (claims, shape) = (Math.Pow(y, 2 - power) / (dispersion * (2 - power)), (2 - power) / (power - 1));
        if (!(claims < ManyClaims))
            return -0.5 * (Math.Log(Math.Tau * dispersion) + power * Math.Log(y));

        var (middle, step) = (Math.Max(1, Math.Round(claims)), Math.Max(1, Math.Floor(Math.Sqrt(claims / (1 + shape)) / 2)));
        var (top, sum) = (Term(middle), 1.0);
        foreach (var direction in (ReadOnlySpan<double>)[step, -step])
        {
            for (var count = middle + direction; count >= 1 && Term(count) is var term && term > top - Vanished; count += direction)
                (top, sum) = term > top ? (term, 1 + sum * Math.Exp(top - term)) : (top, sum + Math.Exp(term - top));
        }
        return top + Math.Log(step * sum);

        double Term(double count) => LogPoisson(count, claims) + LogGammaDensity(y, count * shape, claims * shape);
    }
}
