namespace ProxSqn.Tests.Penalties;

public class GroupLassoTests
{
    public static TheoryData<LossKind> Losses => Table.EveryLoss;

    [Theory]
    [InlineData(1, 0)]
    [InlineData(1, 0.5)]
    [InlineData(0.5, 0.5)]
    [InlineData(0, 0)]
    public void OrthogonalGroupsAreShrunkAsAWhole(double ratio, double l2)
    {
        double[] effects = [3, -4, 0.25, 0.5, -0.75, 2];
        var report = Orthogonal
            .Table(effects)
            .Solve(options =>
            {
                (options.L1Regularization, options.L2Regularization, options.Tolerance) = (1, l2, 1e-13);
                (options.FeatureRules, options.GroupRatio) = ([Group(0, 3), Group(3, 2)], ratio);
            });
        Expect.Close(
            effects
                .Chunk(3)
                .SelectMany((part, i) => i == 0 ? Shrink(part, 1, ratio) : [.. Shrink(part[..2], 1, ratio), 1])
                .Select(u => u / (1 + l2)),
            report.Weights(),
            1e-6
        );
        Assert.Equal(["Features[0-2]"], report.KeptGroups);
        if (ratio == 1)
            Expect.Close(Math.Sqrt(25.0625 / 3), report.MaximumL1Regularization, 1e-9);
    }

    [Fact]
    public void WithoutStandardizeItIsWhatProximalGradientFinds()
    {
        var random = new Random(1);
        var table = Draws.Rows(
            LossKind.Squared,
            60,
            _ =>
            {
                var x = random.Normals(9).Select((value, j) => value * (0.5 + j % 3)).ToArray();
                return (x, 2 * x[0] - x[1] + x[4] + random.Normal());
            }
        );
        var weights = new double[9];
        for (var step = 0; step < 1500; step++)
        {
            var residuals = table.X.Select((row, i) => row.Zip(weights, (x, w) => x * w).Sum() - table.Y[i]).ToArray();
            var moved = weights.Select((w, j) => w - 0.05 * residuals.Select((r, i) => r * table.X[i][j]).Average());
            weights = [.. moved.Chunk(3).SelectMany(group => Shrink(group, 0.05 * 0.5, 0.6))];
        }
        var report = table.Solve(options =>
        {
            (options.L1Regularization, options.Standardize, options.FitBias, options.Tolerance) = (0.5, false, false, 1e-13);
            (options.FeatureRules, options.GroupRatio) = (Groups(9, 3), 0.6);
        });
        Expect.Close(weights, report.Weights(), 1e-5);
        Assert.Equal(weights.Select(w => w == 0), report.Weights().Select(w => w == 0));
        Assert.Contains(0, weights[..6]);
    }

    [Theory]
    [MemberData(nameof(Losses))]
    public void TheGapIsNeverBelowTheTrueError(LossKind loss) =>
        Expect.ForTables(
            loss,
            (table, random) =>
            {
                var (size, flags, share) = (random.Next(2, 7), random.Next(64), Math.Pow(10, -0.3 - 1.5 * random.NextDouble()));
                void Set(ProxSqnOptionsBase options)
                {
                    (options.FeatureRules, options.GroupRatio) = (Groups(table.Width, size), (flags & 1) == 0 ? 1 : 0.4);
                    (options.GroupClasses, options.EnforceNonNegativity) = (
                        loss == LossKind.Softmax && (flags & 2) == 0,
                        (flags & 12) == 0
                    );
                    (options.Standardize, options.L2Regularization) = ((flags & 16) == 0, (flags & 32) == 0 ? 0 : 0.05);
                    options.FeatureRules[0].PenaltyFactor = 2;
                }
                var optimum = table.Solve(options =>
                {
                    Set(options);
                    (options.RelativeL1Regularization, options.Tolerance) = (share, 1e-9);
                });
                foreach (var (stages, tolerance) in new[] { (1, 1e-6), (3, 1e-6), (100, 1e-3) })
                {
                    var report = table.Fit(options =>
                    {
                        Set(options);
                        (options.L1Regularization, options.MaximumNumberOfIterations, options.Tolerance) = (
                            optimum.L1Regularization,
                            stages,
                            tolerance
                        );
                    });
                    Expect.GapBoundsError(optimum, report);
                    Assert.Equal(report.DualityGap <= tolerance, report.Converged);
                }
            }
        );

    [Theory]
    [MemberData(nameof(Losses))]
    public void EveryCurvatureReachesTheOptimumOfTheDefinition(LossKind loss)
    {
        var table = Table.Random(loss, 8, 400, 15) with { Weights = [.. Enumerable.Range(0, 400).Select(i => 1.0 + i % 3)] };
        var reports = Array.ConvertAll(
            Enum.GetValues<CurvatureKind>(),
            kind =>
                table.Solve(options =>
                    (options.FeatureRules, options.GroupRatio, options.Curvature, options.ExampleWeightColumnName) = (
                        Groups(15, 3),
                        0.7,
                        kind,
                        "Weight"
                    )
                )
        );
        foreach (var report in reports)
        {
            var penalty = report
                .Weights()
                .Select((w, i) => w * Naive.Deviation(table, i % 15))
                .Chunk(3)
                .Sum(u => 0.7 * Math.Sqrt(3 * u.Sum(one => one * one)) + 0.3 * u.Sum(Math.Abs));
            Expect.Close(Naive.MeanLoss(table, report) + report.L1Regularization * penalty, report.Objective, 1e-6, unit: 0);
            Expect.SameOptimum(reports[0], report);
        }
    }

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Softmax)]
    public void AChosenPenaltyAndEveryPointOfAPathKeepWholeGroups(LossKind loss)
    {
        var table = Table.Random(loss, 3, 300, 24);
        void Set(ProxSqnOptionsBase options) => (options.FeatureRules, options.GroupClasses) = (Groups(24, 4), loss == LossKind.Softmax);
        var (report, path) = (table.Fit(Set), table.FitPath(Set));
        Assert.True(report.Converged && report.ValidationLoss < 0.9 * report.NullValidationLoss, report.ToString());
        Assert.Equal(4 * table.Classes * report.KeptGroups.Count, report.Coefficients.Count);
        Assert.Empty(path.Points[0].Coefficients);
        Assert.NotEmpty(path.Points[1].Coefficients);
        Assert.All(
            path.Points.SelectMany(point => point.Coefficients.GroupBy(weight => weight.Index / 4)),
            group => Assert.Equal(4 * table.Classes, group.Count())
        );
    }

    [Theory]
    [InlineData(LossKind.Logistic, 6000, 600, 0.02)]
    [InlineData(LossKind.Softmax, 9000, 12, 0.4)]
    public void ThreadsChangeNoBitAndStreamsAndRanksReachTheSameOptimum(LossKind loss, int rows, int width, double density)
    {
        var table = Table.Random(loss, 9, rows, width, density) with { IsSparse = true };
        TrainingReport Solve(Table part, Action<ProxSqnOptionsBase> set) =>
            part.Solve(options =>
            {
                (options.FeatureRules, options.GroupClasses, options.RelativeL1Regularization) = (
                    Groups(width, 7),
                    loss == LossKind.Softmax,
                    0.03
                );
                set(options);
            });
        var alone = Solve(table, options => options.NumberOfThreads = 1);
        Assert.Equal(alone.Weights(), Solve(table, options => options.NumberOfThreads = 5).Weights());

        var streamed = Solve(table, options => options.MaximumMemoryInBytes = 200_000 + 1000 * width);
        Assert.Equal(RowStorage.TemporaryFile, streamed.RowStorage);
        Expect.SameOptimum(alone, streamed);

        var ranks = Ranks.Run(2, rank => Solve(table.Slice(rank.Rank * rows / 2, rows / 2), options => options.Cluster = rank));
        Assert.Equal(ranks[0].Weights(), ranks[1].Weights());
        Expect.SameOptimum(alone, ranks[0]);
    }

    /// <summary>So many empty slots leave the solver with columns only for the others.</summary>
    [Fact]
    public void AGroupsSizeCountsFeaturesThatNoRowHasButNotExcludedOnes()
    {
        var narrow = Orthogonal.Table([6, 8, 5]);
        var table = narrow with
        {
            X = [.. narrow.X.Select(row => (float[])[0, row[0], 0, row[1], row[2], .. new float[150_000]])],
            IsSparse = true,
        };
        var report = table.Solve(options =>
            (options.L1Regularization, options.Tolerance, options.FeatureRules) = (
                1,
                1e-13,
                [Group(0, 5), Group(9, 3), new() { Index = 4, Exclude = true }]
            )
        );
        Expect.Close([0, 4.8, 0, 6.4, 0], report.Weights()[..5], 1e-6);
    }

    private static FeatureRule Group(int index, int count) =>
        new()
        {
            Index = index,
            Count = count,
            IsGroup = true,
        };

    private static FeatureRule[] Groups(int width, int size) =>
        [.. Enumerable.Range(0, width).Chunk(size).Select(slots => Group(slots[0], slots.Length))];

    /// <summary>The prox of one group's penalty.</summary>
    private static double[] Shrink(double[] group, double l1, double ratio)
    {
        var soft = Array.ConvertAll(group, u => Math.Sign(u) * Math.Max(0, Math.Abs(u) - l1 * (1 - ratio)));
        var length = Math.Sqrt(soft.Sum(u => u * u));
        return Array.ConvertAll(soft, u => u == 0 ? 0 : u * Math.Max(0, 1 - l1 * ratio * Math.Sqrt(group.Length) / length));
    }
}
