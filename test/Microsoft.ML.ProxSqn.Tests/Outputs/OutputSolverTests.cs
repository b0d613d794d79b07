namespace ProxSqn.Tests.Outputs;

/// <summary>Every way to solve for several outputs reaches the same model.</summary>
public class OutputSolverTests
{
    private const string Lasso = "{'L1Regularization': 0.02}",
        Grouped = "{'L1Regularization': 0.01, 'L2Regularization': 0.01, 'GroupClasses': true}";

    private static readonly bool[] Both = [false, true];

    private static readonly string[] Penalties =
    [
        "'L1Regularization': 0.02",
        "'L1Regularization': 0",
        "'L1Regularization': 0, 'L2Regularization': 0.1, 'FitBias': false",
        "'L1Regularization': 0.01, 'L1Ratio': 0.5, 'Standardize': false",
        "'L1Regularization': 0.02, 'EnforceNonNegativity': true",
        "'L1Regularization': 0.05, 'Refit': true",
        "'L1Regularization': 0.02, 'FeatureRules': [{'Index': 0, 'PenaltyFactor': 0}, {'Index': 11, 'LowerBound': 0.1}, {'Index': 3, 'Exclude': true}]",
        "'L1Regularization': 0.02, 'GroupRatio': 0.5, 'FeatureRules': [{'Index': 2, 'Count': 4, 'IsGroup': true}]",
    ];

    public static IEnumerable<object[]> ByPenalty => Cases.Of(Both.SelectMany(areTags => Penalties.Select(penalty => (areTags, penalty))));

    /// <summary>Wide rows need some penalty.</summary>
    public static IEnumerable<object[]> ByWidePenalty =>
        ByPenalty.Where(one => !((string)one[1]).EndsWith(": 0", StringComparison.Ordinal));

    public static IEnumerable<object[]> ByCurvature =>
        Cases.Of(Both.SelectMany(areTags => Enum.GetValues<CurvatureKind>().Select(kind => (areTags, kind))));

    [Theory]
    [MemberData(nameof(ByPenalty))]
    public void OutputsThatShareNothingAreSeparateFits(bool areTags, string penalty)
    {
        var table = OutputTable.Random(areTags, 400, 30, 3, density: 0.08);
        var (json, given) = ($"{{{penalty}}}", OutputTable.Options(areTags, $"{{{penalty}}}"));
        var separate = Enumerable
            .Range(0, table.Outputs)
            .Select(k =>
                table
                    .Single(k)
                    .Solve(options =>
                    {
                        foreach (var option in typeof(ProxSqnOptionsBase).GetProperties())
                            option.SetValue(options, option.GetValue(given));
                    })
            )
            .ToList();
        var together = table.Fit(json);
        Expect.Close(separate.Sum(fit => fit.NullObjective), together.NullObjective, 1e-9);
        Expect.Close(separate.Sum(fit => fit.Objective), together.Objective, 2e-6, together.NullObjective);
        Expect.Close(together.TrainingLoss, table.LossOf(together), 1e-5);
    }

    /// <summary>With this little memory, these columns get eight outputs at a time.</summary>
    [Theory]
    [MemberData(nameof(ByWidePenalty))]
    public void BatchesReachTheSameOptimum(bool areTags, string penalty)
    {
        var table = OutputTable.Random(areTags, 300, 9000, 20, density: 0.0003);
        var json = $"{{{penalty}, 'Tolerance': 1e-7}}";
        var (whole, batched) = (table.Fit(json), table.Fit(json, options => options.MaximumMemoryInBytes = 9 << 20));
        Assert.True(batched.Passes > whole.Passes);
        Expect.SameOptimum(whole, batched);
        Assert.Equal(whole.DualityGap is null, batched.DualityGap is null);
        Assert.False(batched.DualityGap < (batched.Objective - whole.Objective) / whole.NullObjective - 1e-12);
        Expect.Close(whole.MaximumL1Regularization, batched.MaximumL1Regularization, 1e-6);
        Expect.Close(batched.TrainingLoss, table.LossOf(batched), 1e-4);
        Expect.Close(batched.Objective, batched.History[^1].Objective, 1e-12);
    }

    [Fact]
    public void HundredsOfTagsFitWhereOneGradientOfThemAllWouldNot()
    {
        var table = OutputTable.Random(areTags: true, 150, 12_000, 200, density: 0.02);
        var report = table.Fit("{'RelativeL1Regularization': 0.5, 'MaximumMemoryInBytes': 16000000}");
        Assert.Equal(200, report.Biases.Count);
        Expect.Close(report.TrainingLoss, table.LossOf(report), 1e-5);
        Assert.True(report.TrainingLoss < 0.99 * report.NullTrainingLoss);
        Expect.Error<InsufficientMemoryException>(
            () => table.Fit("{'GroupClasses': true, 'MaximumMemoryInBytes': 16000000}"),
            "200 outputs",
            "without GroupClasses"
        );
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void BatchesChooseTheSamePenalty(bool areTags)
    {
        var table = OutputTable.Random(areTags, 200, 9000, 12, density: 0.0003);
        var (whole, batched) = (
            table.Fit("{'NumberOfFolds': 2, 'Standardize': false}"),
            table.Fit("{'NumberOfFolds': 2, 'Standardize': false, 'MaximumMemoryInBytes': 9000000}")
        );
        Assert.Equal(whole.L1Regularization, batched.L1Regularization, 1e-9);
        Assert.True(batched.ValidationLoss < 0.9 * batched.NullValidationLoss);
    }

    [Theory]
    [MemberData(nameof(ByCurvature))]
    public void EveryCurvatureReachesTheOptimum(bool areTags, CurvatureKind kind)
    {
        foreach (var (json, density) in new[] { (Lasso, 1), (Grouped, 0.05) })
        {
            var table = OutputTable.Random(areTags, 600, 60, 10, density);
            var optimum = table.Fit(json, options => options.Tolerance = 1e-11);
            Expect.SameOptimum(optimum, table.Fit(json, options => options.Curvature = kind));
            Expect.GapBoundsError(
                optimum,
                table.Train(json, options => (options.Curvature, options.MaximumNumberOfIterations) = (kind, 1)).GetTrainingReport()
            );
        }
    }

    [Theory]
    [InlineData(false, 11)]
    [InlineData(true, 50)]
    public void StreamedAndShardedRowsGiveTheSameModel(bool areTags, int outputs)
    {
        var table = OutputTable.Random(areTags, 6000, 12, outputs);
        table.X[77][3] = float.NaN;
        var reads = 0;
        var expected = table.Fit(Grouped, onRow: i => reads += i == 0 ? 1 : 0);
        foreach (var storage in new[] { RowStorage.TemporaryFile, RowStorage.Source })
        {
            var report = table.Fit(
                Grouped,
                options =>
                    (options.MaximumMemoryInBytes, options.SpillToDisk, options.HessianBatchSize) = (
                        200_000,
                        storage != RowStorage.Source,
                        1000
                    ),
                storage == RowStorage.Source ? null : i => reads += i == 0 ? 1 : 0
            );
            Assert.Equal(storage, report.RowStorage);
            Expect.SameOptimum(expected, report);
        }
        Assert.Equal(2, reads);
        foreach (var memory in new long?[] { null, 100_000 })
        {
            var ranks = Ranks.Run(
                3,
                rank =>
                    table
                        .Pick(i => i / 2500 == rank.Rank)
                        .Fit(Grouped, options => (options.Cluster, options.MaximumMemoryInBytes) = (rank, memory))
            );
            Expect.SameOptimum(expected, ranks[0]);
            Assert.All(ranks, report => Assert.Equal(ranks[0].Weights(), report.Weights()));
        }
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ThreadsChangeNoBit(bool areTags)
    {
        var table = OutputTable.Random(areTags, 3000, 80, 12, density: 0.3);
        Assert.Equal(table.Fit("{'NumberOfThreads': 1}").Weights(), table.Fit("{'NumberOfThreads': 5}").Weights());
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void AWeightOfTwoIsTheRowTwice(bool areTags)
    {
        var table = OutputTable.Random(areTags, 200, 12, 4);
        var repeated = table with { X = Repeat(table.X), Y = Repeat(table.Y) };
        Expect.SameOptimum(repeated.Fit(Grouped), table.Fit(Grouped, options => options.ExampleWeightColumnName = "Weight"));

        static float[][] Repeat(float[][] rows) => [.. rows.SelectMany((row, i) => Enumerable.Repeat(row, 1 + i % 3))];
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ACustomLassoIsTheLasso(bool areTags)
    {
        var table = OutputTable.Random(areTags, 200, 12, 4);
        Expect.SameOptimum(table.Fit(Lasso), table.Fit(Lasso, options => options.CustomPenalty = new Absolute()));
    }

    [Theory]
    [InlineData(false, PenaltyShape.Mcp)]
    [InlineData(true, PenaltyShape.Scad)]
    public void AConcavePenaltyBendsEachOutputAsItWouldAlone(bool areTags, PenaltyShape shape)
    {
        var table = OutputTable.Random(areTags, 300, 14_000, 10, density: 0.0001);
        void Set(ProxSqnOptionsBase options) =>
            (options.L1Regularization, options.PenaltyShape, options.L2Regularization) = (areTags ? 0.07 : 0.2, shape, 0.01);
        var separate = Enumerable.Range(0, table.Outputs).Sum(k => table.Single(k).Solve(Set).Objective);
        Expect.Close(separate, table.Fit("{}", Set).Objective, 1e-3);
        Expect.Close(separate, table.Fit("{'MaximumMemoryInBytes': 9000000}", Set).Objective, 1e-3);
    }

    [Fact]
    public void OneMatrixServesEveryOutputOfASquaredLoss()
    {
        var report = OutputTable.Random(areTags: false, 3000, 100, 10).Fit(Lasso);
        Assert.Equal((1, 3000), (report.Stages, report.HessianRows));
    }

    [Fact]
    public void AnOutputFarFromZeroOrConstantIsFitted()
    {
        var table = OutputTable.Random(areTags: false, 300, 10, 3).Relabel((_, k, y) => k == 0 ? 7.1f : MathF.Round(y));
        var (near, far) = (
            table.Fit("{'RelativeL1Regularization': 0.1, 'StandardizeOutputs': true}"),
            table.Relabel((_, k, y) => k == 1 ? y + 1e7f : y).Fit("{'RelativeL1Regularization': 0.1, 'StandardizeOutputs': true}")
        );
        Expect.SameOptimum(near, far);
        Assert.Equal(7.1f, (float)far.Biases[0]);
        Assert.DoesNotContain(far.Coefficients, weight => weight.ClassIndex == 0);
        Assert.Equal([3, 3, 3], table.Relabel((_, _, _) => 3).Fit().Biases);
    }

    /// <summary>Tiny and wide tables, outputs that repeat others or hardly vary, and options in any combination.</summary>
    [Fact]
    public void RandomProblemsConvergeAndTheirGapsHold()
    {
        for (var seed = 0; seed < 80; seed++)
        {
            var random = new Random(seed);
            T Any<T>(params T[] choices) => choices[random.Next(choices.Length)];
            var (areTags, oddity) = (Any(false, true), Any(0, 0, 1, 2, 3));
            var table = OutputTable.Random(areTags, Any(2, 7, 30, 150), Any(1, 4, 15, 60), Any(2, 3, 8, 9, 20), Any(1, 0.05), seed);
            table = table.Relabel(
                (i, k, y) =>
                    k != 1
                        ? y
                        : oddity switch
                        {
                            1 => table.Y[i][0],
                            2 => i == 1 ? 1 : 0,
                            3 => areTags ? 1 : y * 1e6f,
                            _ => y,
                        }
            );
            var json =
                $"{{{Any("", "'RelativeL1Regularization': 0.3,", "'RelativeL1Regularization': 0.01,")}{Any("", "", "'L1Ratio': 0.2,")}"
                + $"{Any("", "'GroupClasses': true,", "'GroupClasses': true, 'GroupRatio': 0.5,")}{Any("", "", "'Standardize': false,")}"
                + $"{Any("", "", "", "'FitBias': false,")}{Any("", "", "", "'EnforceNonNegativity': true,")}"
                + $"{Any("", "", "'ExampleWeightColumnName': 'Weight',")}{(areTags ? "" : Any("", "'StandardizeOutputs': true,"))}'Curvature': {Any(0, 0, 0, 4, 5)}}}";
            if (table.Fit(json) is { Path: null, DualityGap: not null, NullObjective: > 0 } report)
                Expect.GapBoundsError(table.Train(json, options => options.Tolerance = 1e-9).GetTrainingReport(), report);
        }
    }

    private sealed class Absolute : ICustomPenalty
    {
        public double Value(ReadOnlySpan<double> weights) => weights.ToArray().Sum(Math.Abs);

        public void Prox(Span<double> weights, double stepSize)
        {
            foreach (ref var weight in weights)
                weight -= Math.Clamp(weight, -stepSize, stepSize);
        }
    }
}
