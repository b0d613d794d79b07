using Microsoft.ML;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>A loss of one's own: half the negative binomial deviance, for counts with the mean μ = eᶻ and the variance μ + μ²/θ.</summary>
internal sealed class NegativeBinomial(double theta) : ICustomLossWithConjugate
{
    public static void Run(MLContext mlContext)
    {
        var trainer = mlContext.Regression.Trainers.ProxSqnPoissonRegression(
            new ProxSqnPoissonRegressionTrainer.Options { CustomLoss = new NegativeBinomial(theta: 7) }
        );
        Console.WriteLine(trainer.Fit(SampleData.Load(mlContext, "diabetes")).GetTrainingReport());
    }

    public void Evaluate(
        ReadOnlySpan<double> labels,
        ReadOnlySpan<double> margins,
        Span<double> values,
        Span<double> slopes,
        Span<double> curvatures
    )
    {
        for (var i = 0; i < labels.Length; i++)
        {
            var (y, mean) = (labels[i], Math.Exp(margins[i]));
            var share = mean / (mean + theta);
            values[i] = XLogRatio(y, 1) - y * margins[i] - XLogRatio(y + theta, mean + theta);
            slopes[i] = (y + theta) * share - y;
            curvatures[i] = (y + theta) * share * (1 - share);
        }
    }

    // Optional: with it the fit has a duality gap.
    public double Conjugate(double label, double slope) =>
        slope < -label || slope > theta
            ? double.PositiveInfinity
            : XLogRatio(label + slope, 1) - XLogRatio(label, 1) + XLogRatio(theta - slope, theta);

    private static double XLogRatio(double x, double divisor) => x == 0 ? 0 : x * Math.Log(x / divisor);
}
