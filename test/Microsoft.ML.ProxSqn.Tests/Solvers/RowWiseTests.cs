namespace ProxSqn.Tests.Solvers;

public class RowWiseTests
{
    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Huber)]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Hinge)]
    [InlineData(LossKind.Softmax)]
    public void TheDefaultTakesItOnTextAndProvesTheSameOptimumOnAnyThreads(LossKind loss)
    {
        var table = Texts(loss);
        var (report, newton) = (Solve(table), Solve(table, options => options.Curvature = CurvatureKind.HessianFree));
        Assert.True(
            report is { Curvature: CurvatureKind.Diagonal, Stages: < 15 } && report.MiniBatchRows >= 4 * report.RowsUsed,
            report.ToString()
        );
        Expect.SameOptimum(newton, report);
        Expect.GapBoundsError(newton, report);
        Assert.InRange(report.Coefficients.Count, 0.98 * newton.Coefficients.Count, 1.02 * newton.Coefficients.Count);
        Assert.All([1, 5], threads => Assert.Equal(report.Weights(), Solve(table, options => options.NumberOfThreads = threads).Weights()));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(0.5)]
    public void ItKeepsAFeatureForAllClassesIfAskedTo(double ratio)
    {
        void Set(ProxSqnOptionsBase options) => (options.GroupClasses, options.GroupRatio) = (true, ratio);
        var report = Solve(Texts(LossKind.Softmax), Set);
        Assert.True(report is { Curvature: CurvatureKind.Diagonal, Stages: < 15 }, report.ToString());
        Expect.SameOptimum(
            Solve(Texts(LossKind.Softmax), Set + (Action<ProxSqnOptionsBase>)(options => options.Curvature = CurvatureKind.HessianFree)),
            report
        );
    }

    [Fact]
    public void ALassoOrASmallSupportIsLeftToNewtonSteps() =>
        Assert.All(
            [
                Solve(Texts(LossKind.Logistic), options => (options.L1Regularization, options.L2Regularization) = (1e-4, 0)),
                Solve(Texts(LossKind.Logistic), options => options.L1Regularization = 1e-3),
            ],
            report => Assert.Equal(0, report.MiniBatchRows)
        );

    [Fact]
    public void WeightsOffsetsRulesAndAColumnOfYearsChangeNothingButTheWork()
    {
        var (table, random) = (Texts(LossKind.Logistic), new Random(1));
        table = table with
        {
            Weights = [.. table.Y.Select(_ => Math.Exp(random.Normal()))],
            Offsets = [.. table.Y.Select(_ => random.Normal() / 3)],
        };
        Array.ForEach(table.X, row => row[^1] = 1990 + random.Next(30));
        void Set(ProxSqnOptionsBase options) =>
            (options.ExampleWeightColumnName, options.OffsetColumnName, options.FeatureRules) = (
                "Weight",
                "Offset",
                [
                    new()
                    {
                        Index = 0,
                        Count = 50,
                        LowerBound = 0.01,
                    },
                    new() { Index = 60, Exclude = true },
                    new() { Index = 61, PenaltyFactor = 0 },
                ]
            );
        var report = Solve(table, Set);
        Assert.Equal(CurvatureKind.Diagonal, report.Curvature);
        Expect.SameOptimum(
            Solve(table, Set + (Action<ProxSqnOptionsBase>)(options => options.Curvature = CurvatureKind.HessianFree)),
            report
        );
    }

    [Theory]
    [InlineData(1e-9)]
    [InlineData(1e3)]
    [InlineData(1e30)]
    public void NoStepSizeKeepsItFromConverging(double step) =>
        Expect.SameOptimum(
            Solve(Texts(LossKind.Squared)),
            Solve(Texts(LossKind.Squared), options => (options.Curvature, options.StepSize) = (CurvatureKind.Diagonal, step))
        );

    [Fact]
    public void AFullSearchOnTextTriesOneUnscaledMixBesideTheLasso()
    {
        var tops = 0;
        var progress = new Listener(step => tops += step is { Phase: TrainingPhase.SelectingPenalty, NonZeroWeights: 0 } ? 1 : 0);
        var table = Texts(LossKind.Softmax);
        var (full, lasso) = (table.Fit(options => (options.PenaltySearch, options.Progress) = (PenaltySearch.Full, progress)), table.Fit());
        Assert.True(
            full is { Converged: true, Standardize: false, L2Regularization: > 0 } && full.ValidationLoss < lasso.ValidationLoss,
            full.ToString()
        );
        Assert.InRange(tops, 0, 2);
    }

    private static TrainingReport Solve(Table table, Action<ProxSqnOptionsBase>? set = null) =>
        table.Solve(options =>
        {
            (options.L1Regularization, options.L2Regularization, options.Standardize) = (1e-5, 2e-4, false);
            set?.Invoke(options);
        });

    /// <summary>Rows of unit length, whose words follow Zipf's law and each lean a little to one side.</summary>
    private static Table Texts(LossKind loss)
    {
        const int Rows = 1000,
            Words = 9000;
        var random = new Random(3);
        var leanings = random.Normals(Words);
        var (x, y) = (new float[Rows][], new double[Rows]);
        for (var i = 0; i < Rows; i++)
        {
            int[] words =
            [
                .. Enumerable
                    .Range(0, random.Next(20, 100))
                    .Select(_ => (int)Math.Pow(Words, Math.Sqrt(random.NextDouble())) - 1)
                    .Distinct(),
            ];
            x[i] = new float[Words];
            Array.ForEach(words, word => x[i][word] = 1 / MathF.Sqrt(words.Length));
            var z = 3 * words.Sum(word => leanings[word] * x[i][word]);
            y[i] = loss is LossKind.Squared or LossKind.Huber
                ? z + random.Normal()
                : random.Outcome(z) + (loss == LossKind.Softmax ? random.Outcome(z - 2) : 0);
        }
        return new Table(loss, x, y) { IsSparse = true };
    }
}
