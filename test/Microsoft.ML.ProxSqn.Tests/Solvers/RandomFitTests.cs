namespace ProxSqn.Tests.Solvers;

/// <summary>Small random problems under random options. Work is counted in passes, which repeat exactly.</summary>
public class RandomFitTests
{
    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public void EveryCombinationConvergesWithLittleWork(LossKind loss) =>
        Assert.All(
            Enumerable.Range(100 * (int)loss, 25).Select(seed => new RandomFit(seed, loss)),
            fit =>
            {
                var report = fit.Fit();
                Assert.True(report.Converged && report.Passes < (report.Path is null ? 2000 : 30_000), $"{fit}: {report}");
            }
        );

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Quantile)]
    [InlineData(LossKind.Poisson)]
    [InlineData(LossKind.Tweedie)]
    [InlineData(LossKind.Gamma)]
    public void TheLabelsUnitDoesNotMatter(LossKind loss)
    {
        var table = Table.Random(loss, 1, 100, 10);
        double Left(double unit) =>
            (table with { Y = [.. table.Y.Select(y => y * unit)] }).Solve() is var report ? report.Objective / report.NullObjective : 0;
        Assert.All([1e-30, 1e-18, 1e18], unit => Expect.Close(Left(1), Left(unit), 1e-5));
    }

    [Theory]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Poisson)]
    public void ARefitKeepsTheFeaturesOfTheExactOptimum(LossKind loss) =>
        Assert.All(
            Enumerable.Range(0, 40).Select(seed => Table.Random(loss, seed, 200, 50)),
            table =>
            {
                var exact = table.Solve(options => options.Tolerance = 1e-12);
                var refit = table.Solve(options => (options.Refit, options.Tolerance) = (true, 1e-3));
                Assert.Equal(
                    exact.Coefficients.Select(weight => weight.Index).Order(),
                    refit.Coefficients.Select(weight => weight.Index).Order()
                );
            }
        );

    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public void APenaltyBelowTheSlopesRoundingIsStillProved(LossKind loss)
    {
        var table = Flawed.Clean(loss, new Random(1), 400, 1);
        TrainingReport Solve(double factor, double l2) =>
            table.Solve(options =>
                (options.L1Regularization, options.L2Regularization, options.FeatureRules) = (
                    0.01,
                    l2,
                    [new() { Index = 4, PenaltyFactor = factor }]
                )
            );
        foreach (var l2 in new[] { 0, 0.01 })
            Assert.All([1e-9, 1e-12, 1e-15, 1e-50, 1e-300], factor => Expect.SameOptimum(Solve(0, l2), Solve(factor, l2)));
    }
}
