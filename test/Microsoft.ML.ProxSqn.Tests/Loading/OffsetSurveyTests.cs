using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace ProxSqn.Tests.Loading;

public class OffsetSurveyTests
{
    [Theory]
    [InlineData(0.05, 1, false)]
    [InlineData(1, 12, true)]
    [InlineData(0.1, 3, false)]
    [InlineData(1.5, 30, false)]
    [InlineData(20, 60, false)]
    public void AnExposureIsWarnedOfAndItsLogarithmIsNot(double least, double greatest, bool isWhole)
    {
        var random = new Random(1);
        var rates = Table.Random(LossKind.Gamma, 1, 2000, 4);
        var exposures = Array.ConvertAll(rates.Y, _ => Math.Round(least + (greatest - least) * random.NextDouble(), isWhole ? 0 : 6));
        var table = rates with
        {
            Loss = LossKind.Poisson,
            Y = [.. rates.Y.Zip(exposures, (rate, exposure) => Math.Floor(rate * exposure + random.NextDouble()))],
            Offsets = exposures,
        };
        static IEnumerable<string> Warnings(Table rows) =>
            rows.Fit(options => (options.OffsetColumnName, options.L1Regularization) = ("Offset", 0.01))
                .Warnings.Where(warning => warning.Contains("WithExposure(\"Offset\")"));

        Assert.Single(Warnings(table));
        Assert.Empty(Warnings(table with { Offsets = Array.ConvertAll(exposures, Math.Log) }));
        Assert.Empty(Warnings(table with { Loss = LossKind.Squared }));
    }

    [Fact]
    public void LogarithmsThatWithExposureTakesAreNeverSuspected()
    {
        var context = new MLContext(seed: 1);
        var table = Table.Real(LossKind.Poisson);
        var data = (table with { Offsets = [.. table.Offsets.Select(offset => 1.5 + offset)] }).View(context);
        Assert.Empty(
            context
                .Regression.Trainers.ProxSqnPoissonRegression(l1Regularization: 0.1)
                .WithExposure("Offset")
                .Fit(data)
                .GetTrainingReport()
                .Warnings
        );
    }
}
