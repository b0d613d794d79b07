namespace ProxSqn.Tests.Solvers;

public class PropertyTests
{
    public static TheoryData<LossKind> Losses => Table.EveryLoss;

    public static IEnumerable<object[]> LossesAndCurvatures =>
        Cases.Of(Enum.GetValues<LossKind>().SelectMany(loss => Enum.GetValues<CurvatureKind>().Skip(1).Select(kind => (loss, kind))));

    [Theory]
    [MemberData(nameof(Table.SmoothLosses), MemberType = typeof(Table))]
    public void SparseEqualsDense(LossKind loss) =>
        Expect.ForTables(loss, (table, _) => Same(table, table with { IsSparse = true }, weights => weights));

    [Theory]
    [MemberData(nameof(Losses))]
    public void AWeightOfTwoEqualsARepeatedRow(LossKind loss) =>
        Expect.ForTables(
            loss,
            (table, random) =>
            {
                var weighted = table with { Weights = [.. table.Y.Select(_ => (double)random.Next(1, 3))] };
                Same(
                    weighted,
                    table.Pick(weighted.Weights.SelectMany((weight, i) => Enumerable.Repeat(i, (int)weight))),
                    weights => weights
                );
            }
        );

    [Theory]
    [MemberData(nameof(Table.SmoothLosses), MemberType = typeof(Table))]
    public void TheOrderOfRowsAndColumnsDoesNotMatter(LossKind loss) =>
        Expect.ForTables(
            loss,
            (table, random) =>
            {
                var shuffled = table.Pick(Enumerable.Range(0, table.Y.Length).OrderBy(_ => random.Next()));
                Same(
                    table,
                    shuffled with
                    {
                        X = [.. shuffled.X.Select(row => Enumerable.Reverse(row).ToArray())],
                    },
                    weights => weights.Chunk(table.Width).SelectMany(Enumerable.Reverse)
                );
            }
        );

    [Theory]
    [MemberData(nameof(Losses))]
    public void UnitsDoNotMatter(LossKind loss) =>
        Expect.ForTables(
            loss,
            (table, random) =>
            {
                float[] units = [.. table.X[0].Select(_ => MathF.ScaleB(1, random.Next(-50, 50)))];
                var rescaled = table with { X = [.. table.X.Select(row => row.Zip(units, (value, unit) => value * unit).ToArray())] };
                Same(table, rescaled, weights => weights.Select((weight, i) => weight * units[i % table.Width]));
            }
        );

    [Theory]
    [MemberData(nameof(Losses))]
    public void TheGapIsNeverBelowTheTrueError(LossKind loss) =>
        Expect.ForTables(
            loss,
            (table, random) =>
            {
                var (share, ratio, hessianRows) = (
                    Math.Pow(10, -0.3 - 2 * random.NextDouble()),
                    random.Next(2) == 0 ? 1 : 0.5,
                    random.Next(2) == 0 ? table.Y.Length / 3 : (int?)null
                );
                FeatureRule[] rules =
                    table.Width < 4
                        ? []
                        :
                        [
                            new() { Index = 0, PenaltyFactor = 0 },
                            new() { Index = 1, LowerBound = -0.1 },
                            new()
                            {
                                Index = 2,
                                LowerBound = 0.01,
                                UpperBound = 1,
                            },
                        ];
                var optimum = table.Solve(options =>
                    (options.RelativeL1Regularization, options.L1Ratio, options.FeatureRules, options.Tolerance) = (
                        share,
                        ratio,
                        rules,
                        1e-9
                    )
                );
                foreach (var (stages, tolerance) in new[] { (1, 1e-6), (2, 1e-6), (4, 1e-6), (100, 1e-2), (100, 1e-4) })
                {
                    var report = table.Fit(options =>
                    {
                        (options.L1Regularization, options.L2Regularization, options.FeatureRules) = (
                            optimum.L1Regularization,
                            optimum.L2Regularization,
                            rules
                        );
                        (options.MaximumNumberOfIterations, options.Tolerance, options.HessianBatchSize) = (stages, tolerance, hessianRows);
                    });
                    Expect.GapBoundsError(optimum, report);
                    Assert.Equal(report.DualityGap <= tolerance, report.Converged);
                }
            }
        );

    [Theory]
    [MemberData(nameof(LossesAndCurvatures))]
    public void EveryCurvatureReachesTheOptimumOfTheDefinition(LossKind loss, CurvatureKind kind)
    {
        var table = Table.Random(loss, 8, 1500, 15) with { IsSparse = kind == CurvatureKind.None };
        if (loss != LossKind.Softmax)
            table = table with { Offsets = [.. table.Y.Select((_, i) => i % 7 / 5.0)] };
        void Set(ProxSqnOptionsBase options) =>
            (options.OffsetColumnName, options.EnforceNonNegativity) = (
                loss == LossKind.Softmax ? null : "Offset",
                loss == LossKind.Poisson
            );
        var report = table.Solve(options =>
        {
            Set(options);
            options.Curvature = kind;
        });
        var isLeftToNewton =
            kind == CurvatureKind.Diagonal && loss is LossKind.Poisson or LossKind.Tweedie or LossKind.Gamma or LossKind.Quantile;
        Assert.Equal(isLeftToNewton ? CurvatureKind.SampledHessian : kind, report.Curvature);
        Expect.SameOptimum(table.Solve(Set), report);
        Expect.Close(Naive.Objective(table, report), report.Objective, 1e-6, unit: 0);
    }

    [Theory]
    [InlineData(LossKind.Squared, 30_000, 40, 0.4, CurvatureKind.Auto)]
    [InlineData(LossKind.Logistic, 12_000, 900, 0.02, CurvatureKind.Auto)]
    [InlineData(LossKind.Softmax, 12_000, 30, 0.4, CurvatureKind.Auto)]
    [InlineData(LossKind.Poisson, 12_000, 30, 0.4, CurvatureKind.RankOne)]
    public void ThreadsNeverChangeABit(LossKind loss, int rows, int width, double density, CurvatureKind kind)
    {
        var table = Table.Random(loss, 9, rows, width, density);
        TrainingReport With(int threads) =>
            table.Solve(options =>
                (options.NumberOfThreads, options.Curvature, options.RelativeL1Regularization, options.BatchSize) = (
                    threads,
                    kind,
                    0.02,
                    kind == CurvatureKind.Auto ? null : 5000
                )
            );
        var alone = With(1);
        Assert.All(
            [With(2), With(5)],
            report =>
            {
                Assert.Equal(alone.Objective, report.Objective);
                Assert.Equal(alone.Weights(), report.Weights());
            }
        );
    }

    /// <summary>The ridge makes the optimum unique, so that weights can be compared.</summary>
    private static void Same(Table first, Table second, Func<double[], IEnumerable<double>> back)
    {
        static void Set(ProxSqnOptionsBase options) =>
            (options.ExampleWeightColumnName, options.L2Regularization, options.Tolerance) = ("Weight", 0.01, 1e-12);
        TrainingReport expected = first.Solve(Set),
            actual = second.Solve(Set);
        IEnumerable<double> Standardized(IEnumerable<double> weights) =>
            weights.Select((weight, i) => weight * Naive.Deviation(first, i % first.Width));
        Expect.SameOptimum(expected, actual, 1e-9);
        Expect.Close(Standardized(expected.Weights()), Standardized(back(actual.Weights())), first.Loss == LossKind.Quantile ? 2e-3 : 1e-4);
    }
}
