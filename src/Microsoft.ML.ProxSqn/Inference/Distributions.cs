namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>The few special functions that a table of estimates needs. Tails keep their relative precision, down to 1e-300.</summary>
internal static class Distributions
{
    private const double Precision = 1e-15;

    /// <summary>Beyond this, Student's t is nearer to the normal than its own formula's rounding.</summary>
    private const double MostDegrees = 1e9;

    /// <summary>From here on, the terms of Stirling's series that are kept give every digit.</summary>
    private const double Stirling = 15;

    /// <summary>log Γ(x), for x above 0.</summary>
    public static double LogGamma(double x)
    {
        double product = 1;
        for (; x < Stirling; x++)
            product *= x;
        return (x - 0.5) * Math.Log(x) - x + 0.5 * Math.Log(Math.Tau) + StirlingRest(x) - Math.Log(product);
    }

    /// <summary>The chance of a statistic at least this far from 0 under Student's t, or under the normal for infinite degrees of freedom.</summary>
    public static double TwoSidedTail(double statistic, double degrees)
    {
        var square = statistic * statistic;
        if (square is 0 or double.PositiveInfinity)
            return square == 0 ? 1 : 0;
        if (degrees > MostDegrees)
            return NormalTail(square / 2);

        // The incomplete beta function I_x(a, ½), from whichever side its fraction converges on.
        var (a, x, rest) = (degrees / 2, degrees / (degrees + square), square / (degrees + square));
        var front = Math.Exp(LogGammaRatio(a) - a * LogOnePlus(square / degrees)) * Math.Sqrt(rest / Math.PI);
        return x < (a + 1) / (a + 2.5) ? front / a * BetaFraction(a, 0.5, x) : 1 - 2 * front * BetaFraction(0.5, a, rest);
    }

    /// <summary>The statistic whose <see cref="TwoSidedTail"/> is this.</summary>
    public static double CriticalValue(double tail, double degrees)
    {
        var (low, high) = (0.0, 1.0);
        while (TwoSidedTail(high, degrees) > tail)
            (low, high) = (high, 2 * high);
        while (high - low > 4 * Precision * high)
            (low, high) = TwoSidedTail((low + high) / 2, degrees) > tail ? ((low + high) / 2, high) : (low, (low + high) / 2);
        return high;
    }

    private static double StirlingRest(double x)
    {
        var r = 1 / (x * x);
        return (1 / 12.0 - r * (1 / 360.0 - r * (1 / 1260.0 - r * (1 / 1680.0 - r / 1188)))) / x;
    }

    /// <summary>log Γ(a + ½) − log Γ(a), whose terms cancel for a large a.</summary>
    private static double LogGammaRatio(double a) =>
        a < Stirling
            ? LogGamma(a + 0.5) - LogGamma(a)
            : a * LogOnePlus(0.5 / a) + 0.5 * Math.Log(a) - 0.5 + StirlingRest(a + 0.5) - StirlingRest(a);

    /// <summary>.NET's own is the logarithm of the rounded sum.</summary>
    private static double LogOnePlus(double x) => 1 + x is var sum && sum == 1 ? x : Math.Log(sum) * (x / (sum - 1));

    /// <summary>The upper incomplete gamma function Q(½, x).</summary>
    private static double NormalTail(double x)
    {
        var front = Math.Exp(-x) * Math.Sqrt(x / Math.PI);
        if (x > 1.5)
            return front * Fraction(n => (n == 1 ? 1 : -(n - 1) * (n - 1.5), x + 2 * n - 1.5));
        double sum = 0;
        for (double term = 2, a = 1.5; term > Precision * sum; term *= x / a++)
            sum += term;
        return 1 - front * sum;
    }

    private static double BetaFraction(double a, double b, double x) =>
        Fraction(n =>
            (n - 1) / 2 is var m && n == 1 ? (1, 1)
            : n % 2 == 0 ? (-(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)), 1)
            : (m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)), 1)
        );

    /// <summary>a₁/(b₁ + a₂/(b₂ + ...)), by Lentz's method.</summary>
    private static double Fraction(Func<int, (double A, double B)> term)
    {
        const double Tiny = 1e-150;
        const int MostTerms = 100_000;
        var (value, c, d) = (Tiny, Tiny, 0.0);
        for (var n = 1; n < MostTerms; n++)
        {
            var (a, b) = term(n);
            (c, d) = (NotZero(b + a / c), 1 / NotZero(b + a * d));
            value *= c * d;
            if (n % 2 == 0 && !(Math.Abs(c * d - 1) > Precision))
                break;
        }
        return value;

        static double NotZero(double x) => x == 0 ? Tiny : x;
    }
}
