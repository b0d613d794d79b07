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
    [InlineData(0.9, true, 250_000L)]
    [InlineData(0.1, true, 250_000L)]
    [InlineData(0.5, false, null)]
    public void LevelsWithNoRowAtTheCornerDoNotStallIt(double quantile, bool fitBias, long? bytes)
    {
        var random = new Random(2);
        var effects = random.Normals(100);
        var table = Rows(
            LossKind.Quantile,
            bytes is null ? 300 : 10_000,
            _ =>
            {
                var (x, level) = (random.Normal(), (int)Math.Min(99, 1 / (1 - random.NextDouble()) - 1));
                return (OneHot(level, 100).Append(x), x + effects[level] + random.Normal());
            }
        );
        var report = (table with { IsSparse = true }).Solve(options =>
        {
            (options.RelativeL1Regularization, options.FitBias, options.MaximumMemoryInBytes) = (0.005, fitBias, bytes);
            ((ProxSqnQuantileRegressionTrainer.Options)options).Quantile = quantile;
        });
        Assert.InRange(report.Stages, 1, 120);
    }

    [Theory]
    [InlineData(0.99)]
    [InlineData(0.005)]
    public void AQuantileBeyondAllButOneRowIsProved(double quantile) =>
        Assert.All(
            Enumerable.Range(0, 5),
            seed =>
            {
                var random = new Random(seed);
                var table = Rows(LossKind.Quantile, 50, _ => (random.Normals(2), random.NextDouble()));
                Assert.True(table.Fit(options => ((ProxSqnQuantileRegressionTrainer.Options)options).Quantile = quantile).Converged);
            }
        );

    [Fact]
    public void WithTiedLabelsTheLargestL1IsTheLeastThatEmptiesTheModel() =>
        Assert.All(
            Enumerable.Range(0, 6),
            seed =>
            {
                var random = new Random(seed);
                var table = Rows(
                    LossKind.Quantile,
                    300,
                    _ =>
                    {
                        var x = random.Normals(3);
                        return (x, Math.Round(x[0] + random.Normal()));
                    }
                );
                int Kept(double share) => table.Solve(options => options.RelativeL1Regularization = share).Coefficients.Count;
                Assert.Equal((0, true), (Kept(1), Kept(0.97) > 0));
            }
        );

    [Theory]
    [InlineData(null)]
    [InlineData(0.1)]
    public void AMedianThatNoFeatureMovesGivesAnEmptyModelAndAWarning(double? relativeL1)
    {
        var table = Rows(LossKind.Quantile, 150, i => ([i % 2], i % 6 == 1 ? 3 : 0));
        var report = table.Fit(options =>
            (options.RelativeL1Regularization, ((ProxSqnQuantileRegressionTrainer.Options)options).Quantile) = (relativeL1, 0.5)
        );
        Assert.Equal((0, 0), (report.MaximumL1Regularization, report.Coefficients.Count));
        Expect.Warning(report, "tied");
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
