namespace ProxSqn.Tests.Solvers;

public class HardProblemTests
{
    public static TheoryData<LossKind> Losses => Table.EveryLoss;

    [Fact]
    public void TallDataIsSampled()
    {
        var report = Table.Random(LossKind.Logistic, 1, 250_000, 6).Solve();
        Assert.InRange(report.HessianRows, 1, report.RowsUsed / 4);
        Assert.InRange(report.MiniBatchRows, 1, report.FullPassRows / 2);
        Assert.Equal(report.Passes * report.RowsUsed, report.FullPassRows);
    }

    [Theory]
    [MemberData(nameof(Table.SmoothLosses), MemberType = typeof(Table))]
    public void AFewEnormousRowsDoNotStopIt(LossKind loss)
    {
        var table = Table.Random(loss, 2, 8000, 60, density: 0.05) with { IsSparse = true };
        for (var i = 0; i < 5; i++)
            table.X[1000 * i + 7] = [.. table.X[1000 * i + 7].Select((value, j) => j % 7 == i ? 1e4f * (value + 1) : value)];
        var report = table.Solve(options => (options.L1Regularization, options.Standardize) = (1e-3, false));
        Expect.Close(Naive.MeanLoss(table, report) + 1e-3 * report.Weights().Sum(Math.Abs), report.Objective, 1e-5, unit: 0);
    }

    [Theory]
    [InlineData(CurvatureKind.None)]
    [InlineData(CurvatureKind.RankOne)]
    [InlineData(CurvatureKind.SampledHessian)]
    public void AWildStepSizeIsTamed(CurvatureKind kind)
    {
        var table = Table.Random(LossKind.Poisson, 3, 600, 8);
        Expect.SameOptimum(table.Solve(), table.Solve(options => (options.Curvature, options.StepSize) = (kind, 1e6)));
    }

    [Theory]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Softmax)]
    public void RareWordsAndTheirNearCopiesTakeFewStages(LossKind loss)
    {
        var (words, random) = (Table.Random(loss, 5, 2000, 1500, density: 0.002), new Random(5));
        var table = words with
        {
            IsSparse = true,
            X = [.. words.X.Select(row => row.Concat(row.Select(value => value * (1 + 0.02f * random.NextSingle()))).ToArray())],
        };
        var report = table.Solve(options => options.L1Regularization = 2e-3);
        Assert.InRange(report.Coefficients.Count, 500, 2000);
        Assert.InRange(report.Passes, 3, 14);
    }

    [Fact]
    public void TinySamplesAndBatchesStillConverge()
    {
        var table = Table.Random(LossKind.Logistic, 4, 5000, 30);
        Expect.SameOptimum(
            table.Solve(),
            table.Solve(options => (options.HessianBatchSize, options.BatchSize, options.StepsPerStage) = (1, 4, 3))
        );
    }

    [Fact]
    public void AFeatureFarFromZeroIsFittedAndItsRoundingIsWarnedOf()
    {
        var table = new Table(
            LossKind.Squared,
            [.. Enumerable.Range(0, 400).Select(i => new[] { 8e6f + i % 4, 7 })],
            [.. Enumerable.Range(0, 400).Select(i => 2.1 * (i % 4))]
        )
        {
            IsSparse = true,
        };
        var report = table.Solve(options => (options.L1Regularization, options.Standardize, options.Tolerance) = (0.5, false, 1e-9));
        Expect.Close([1.7, 0], report.Weights(), 1e-5, unit: 0);
        Assert.Contains("single precision", Assert.Single(report.Warnings));
    }

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Huber)]
    public void ALabelFarFromZeroChangesOnlyTheBias(LossKind loss)
    {
        var table = Table.Random(loss, 9, 200, 5);
        Expect.SameOptimum(table.Solve(), (table with { Y = [.. table.Y.Select(y => y + 1e7)] }).Solve());
    }

    [Fact]
    public void WithoutAPenaltyThereIsNoGapAndNearlyCollinearPowersAreRecovered()
    {
        float[][] x = [.. Enumerable.Range(100, 30).Select(t => new float[] { t, t * t, t * t * t })];
        var report = new Table(LossKind.Squared, x, [.. x.Select(row => 5 - 30 * row[0] + 0.5 * row[1] - 0.002 * row[2])]).Solve(options =>
            (options.L1Regularization, options.Tolerance) = (0, 1e-12)
        );
        Assert.Null(report.DualityGap);
        Expect.Close([-30, 0.5, -0.002], report.Weights(), 1e-3, unit: 0);
    }

    [Theory]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Hinge)]
    [InlineData(LossKind.Softmax)]
    public void SeparableClassesWithoutAPenaltyEndFinite(LossKind loss)
    {
        var table = new Table(
            loss,
            [
                [-2],
                [-1],
                [1],
                [2],
            ],
            [0, 0, 1, 1]
        )
        {
            Classes = 2,
        };
        var report = table.Solve(options => options.L1Regularization = 0);
        Assert.InRange(Naive.MeanLoss(table, report), 0, 1e-6);
        Assert.Equal(loss != LossKind.Hinge, report.Warnings.Any(warning => warning.Contains("separate the classes")));
    }

    [Theory]
    [MemberData(nameof(Losses))]
    public void AConstantLabelGivesTheNullModel(LossKind loss)
    {
        var table = Table.Random(loss, 5, 50, 4) with
        {
            Y = [.. Enumerable.Repeat(loss is LossKind.Poisson or LossKind.Tweedie ? 0.0 : 1, 50)],
        };
        Assert.All(
            [table.Solve(), table.Fit()],
            report =>
            {
                Assert.True(report is { Converged: true, Coefficients.Count: 0 });
                Assert.InRange(Naive.MeanLoss(table, report), -1e-12, 1e-6);
            }
        );
    }

    [Fact]
    public void AToleranceBeyondTheArithmeticEndsAtTheStall()
    {
        var report = Table
            .Random(LossKind.Logistic, 6, 6000, 20)
            .Fit(options => (options.L1Regularization, options.Tolerance) = (0.003, 1e-30));
        Assert.InRange(report.Stages, 1, 40);
        Assert.InRange(report.DualityGap.Value, 0, 1e-11);
        Assert.Equal(report.Converged, !report.Warnings.Any(warning => warning.Contains("Rounding stopped")));
    }

    [Fact]
    public void RunningOutOfStagesIsAWarning()
    {
        var report = Table
            .Real(LossKind.Logistic)
            .Fit(options => (options.L1Regularization, options.MaximumNumberOfIterations) = (1e-3, 2));
        Assert.True(report is { Converged: false, Stages: 2, DualityGap: > 1e-6 });
        Assert.Contains("MaximumNumberOfIterations", Assert.Single(report.Warnings));
    }

    [Theory]
    [InlineData(1e-6)]
    [InlineData(1e-2)]
    public void HuberWithASmallDeltaConverges(double delta) =>
        Assert.NotEmpty(
            Table
                .Random(LossKind.Huber, 7, 4000, 12)
                .Solve(options => ((ProxSqnRegressionTrainer.Options)options).HuberDelta = delta)
                .Coefficients
        );

    [Theory]
    [InlineData(8)]
    [InlineData(16)]
    [InlineData(20)]
    public void FewRowsOfManyClassesConvergeBesideVeryLongOnes(int seed)
    {
        var table = Table.Random(LossKind.Softmax, seed, 254, 104);
        var stretched = table with
        {
            Classes = 4,
            Y = [.. table.Y.Select((label, i) => i % 4 == 3 ? 3 : label)],
            X = [.. table.X.Select((row, i) => i < 3 ? [.. row.Select(value => 300 * value)] : row)],
        };
        var report = stretched.Solve(options => (options.RelativeL1Regularization, options.Tolerance) = (0.003, 1e-9));
        Assert.InRange(report.Stages, 1, 100);
    }

    [Fact]
    public void CopiesOfAColumnDoNotMakeTheModelLarger()
    {
        var table = Table.Random(LossKind.Logistic, 8, 3000, 400, density: 0.01) with { IsSparse = true };
        var copied = table with { X = [.. table.X.Select(row => (float[])[.. row, .. row, .. row])] };
        var (alone, withCopies) = (table.Solve(), copied.Solve());
        Expect.SameOptimum(alone, withCopies);
        Assert.InRange(withCopies.Coefficients.Count, 1, 1.1 * alone.Coefficients.Count + 3);
    }

    [Fact]
    public void HashedTextsOfManyClassesFitInAGigabyte() =>
        Assert.Equal(["True 1048576 84 True"], Outside.Dotnet("Worker", ["hashed"], ("DOTNET_GCHeapHardLimit", "0x38000000")));
}
