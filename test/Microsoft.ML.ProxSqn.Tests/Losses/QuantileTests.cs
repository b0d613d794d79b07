using static ProxSqn.Tests.Draws;

namespace ProxSqn.Tests.Losses;

public class QuantileTests
{
    [Theory]
    [InlineData(0.1, 0)]
    [InlineData(0.5, 0)]
    [InlineData(0.95, 0)]
    [InlineData(0.5, 1e-4)]
    public void EachLevelOfACategoryGetsItsOwnQuantileOfTiedCounts(double quantile, double l1)
    {
        var random = new Random(1);
        var table = Rows(LossKind.Quantile, 4 * 501, i => (OneHot(i % 4, 4).Skip(1), random.Poisson(3 + 5 * (i % 4))));
        var report = table.Solve(options =>
            (options.L1Regularization, ((ProxSqnQuantileRegressionTrainer.Options)options).Quantile) = (l1, quantile)
        );
        var expected = Enumerable
            .Range(0, 4)
            .Select(level => table.Y.Where((_, i) => i % 4 == level).Order().ElementAt((int)(501 * quantile)));
        Expect.Close(expected, report.Weights().Prepend(0).Select(weight => weight + report.Biases[0]), 1e-3);
    }

    [Fact]
    public void NeitherLayoutNorOrderChangesTheOptimum() =>
        Expect.ForTables(
            LossKind.Quantile,
            (table, _) => Expect.SameOptimum(table.Solve(), (table.SortedByLabel() with { IsSparse = true }).Solve())
        );

    [Fact]
    public void MostlyZeroLabelsHaveAMedianOfZeroAndNoFeatures()
    {
        var table = Table.Random(LossKind.Quantile, 2, 600, 8);
        var report = (table with { Y = [.. table.Y.Select((y, i) => i % 10 == 0 ? Math.Abs(y) : 0)] }).Solve(options =>
            options.L1Regularization = 0.01
        );
        Assert.Empty(report.Coefficients);
        Expect.Close(0, report.Biases[0], 1e-5);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    [InlineData(double.NaN)]
    public void ALevelOutsideTheOpenIntervalIsRefused(double quantile) =>
        Expect.Error<ArgumentException>(
            () => new MLContext().Trainer(new ProxSqnQuantileRegressionTrainer.Options { Quantile = quantile }),
            "Quantile",
            "below 1"
        );
}
