namespace ProxSqn.Tests.Shapes;

/// <summary>What a fit with shapes finds.</summary>
public class ShapeFitTests
{
    public static TheoryData<LossKind> Losses => Table.EveryLoss;

    [Theory]
    [MemberData(nameof(Losses))]
    public void BentEffectsBeatTheLines(LossKind loss)
    {
        var (training, test) = (Bent.Table(loss, 1000), Bent.Table(loss, 2000, seed: 2));
        var model = training.FitShapes();
        Assert.InRange(model.MeanLoss(test) / training.FitLines().MeanLoss(test), 0, 0.85);
        Assert.InRange(model.GetTrainingReport().DualityGap!.Value, 0, 1e-6);
        Assert.Equal(0, model.GetTrainingReport().RowsSkipped);
    }

    [Theory]
    [InlineData(LossKind.Squared, 40)]
    [InlineData(LossKind.Squared, 1500)]
    [InlineData(LossKind.Logistic, 300)]
    public void StraightEffectsAreNoWorseThanTheLines(LossKind loss, int rows)
    {
        var ratios = Enumerable
            .Range(0, 4)
            .Select(seed =>
            {
                var all = Table.Random(loss, seed, rows + 2000, 14, density: 1);
                var (training, test) = (all.Slice(0, rows), all.Slice(rows, 2000));
                return training.FitShapes().MeanLoss(test) / training.FitLines().MeanLoss(test);
            });
        Assert.InRange(ratios.Average(), 0, rows < 100 ? 1.1 : 1.015);
    }

    [Fact]
    public void TheShapesAreTheTrueOnes()
    {
        var model = Bent.Table(LossKind.Squared, 4000).FitShapes();
        var shapes = model.GetShapes().ToDictionary(shape => shape.Name);
        Assert.Equal("wave", model.GetShapes().First(shape => shape.Name != "holes").Name);
        Assert.Equal("count × kind", model.GetShapes().First(shape => shape.Axes.Count == 2).Name);
        Assert.Equal(["a", "b", "c"], shapes["kind"].Axes[0].Levels.Union(["a", "c"]).Order());
        double At(string name, float value) => shapes[name].GetValue(Enumerable.Repeat(value, Bent.Names.Length).ToArray());
        Expect.Close(
            [1, 2, -2],
            [At("jump", 1062) - At("jump", 1058), At("wave", 0.22f) - At("wave", 0.67f), shapes["holes"].MissingValue - At("holes", 0.5f)],
            0.12
        );
        Expect.Close(1, shapes["line"].Slope, 0.15);
        Expect.Close(7 / 8.0, shapes["holes"].Axes[0].Density.Sum(), 0.02);
        Assert.All(
            new[] { "Kept the shapes of", "count × kind", "rises, slope", "Baseline" },
            phrase => Assert.Contains(phrase, model.GetTrainingReport().ToString())
        );
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public void TheLimitOnPairsHoldsAndTheBestIsKept(int pairs) =>
        Assert.Equal(
            Enumerable.Repeat("count × kind", pairs),
            Bent.Table(LossKind.Squared, 1500)
                .SolveShapes(pairs: pairs)
                .GetShapes()
                .Where(shape => shape.Axes.Count == 2)
                .Select(shape => shape.Name)
        );

    [Theory]
    [InlineData(LossKind.Squared, Monotonicity.Increasing)]
    [InlineData(LossKind.Logistic, Monotonicity.Decreasing)]
    public void AMonotoneFeatureIsSoInEveryRow(LossKind loss, Monotonicity direction)
    {
        var (table, sign) = (Bent.Table(loss, 1500), direction == Monotonicity.Increasing ? 1 : -1);
        int[] slots = [0, 3, 5, 7];
        var model = table.SolveShapes(options =>
            (options.RelativeL1Regularization, options.FeatureRules) = (
                0.01,
                [.. slots.Select(slot => new FeatureRule { Index = slot, Monotone = direction })]
            )
        );
        foreach (var slot in slots)
        {
            var margins = Enumerable
                .Range(-2, 25)
                .Select(step => model.Margins(table.Slice(0, 60).With(slot, step * (slot == 3 ? 0.3f : 0.05f))))
                .ToList();
            var changes = margins
                .Zip(margins.Skip(1), (before, after) => before.Zip(after, (a, b) => sign * (b[0] - a[0])))
                .SelectMany(change => change)
                .ToList();
            Assert.InRange(changes.Min(), -1e-5, 0);
            Assert.True(slot > 0 || changes.Max() > 0.01);
        }
    }

    [Fact]
    public void WithoutShapesMonotoneBoundsTheSignAndClassesRefuseIt()
    {
        var table = Table.Real(LossKind.Squared);
        var bounded = table.Solve(options =>
            options.FeatureRules = [
                new()
                {
                    Index = 0,
                    Count = 5,
                    UpperBound = 0,
                },
            ]
        );
        Assert.Equal(
            bounded.Weights(),
            table
                .Solve(options =>
                    options.FeatureRules = [
                        new()
                        {
                            Index = 0,
                            Count = 5,
                            Monotone = Monotonicity.Decreasing,
                        },
                    ]
                )
                .Weights()
        );
        Assert.NotEqual(bounded.Weights(), table.Solve().Weights());
        Expect.Error<ArgumentException>(
            () =>
                Table
                    .Real(LossKind.Softmax)
                    .Fit(options => options.FeatureRules = [new() { Index = 0, Monotone = Monotonicity.Increasing }]),
            "Monotone"
        );
    }

    [Theory]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Softmax)]
    public void ThreadsAndLayoutChangeNoBit(LossKind loss)
    {
        var table = Bent.Table(loss, 14_000);
        Assert.Equal(
            table.SolveShapes(options => options.NumberOfThreads = 1).Margins(table.Slice(0, 50)),
            (table with { IsSparse = true }).SolveShapes(options => options.NumberOfThreads = 5).Margins(table.Slice(0, 50))
        );
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void StreamedRowsGiveTheSameOptimum(bool spills)
    {
        var table = Bent.Table(LossKind.Logistic, 20_000);
        var streamed = table
            .SolveShapes(options => (options.MaximumMemoryInBytes, options.SpillToDisk) = (300_000, spills))
            .GetTrainingReport();
        Assert.Equal(spills ? RowStorage.TemporaryFile : RowStorage.Source, streamed.RowStorage);
        Expect.SameOptimum(table.SolveShapes().GetTrainingReport(), streamed);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void RanksWithUnlikeShardsAgreeOnCutsAndModel(bool choosesPenalty)
    {
        var table = Bent.Table(LossKind.Squared, 2400);
        var sorted = table.Pick(Enumerable.Range(0, 2400).OrderBy(i => table.X[i][0]));
        var models = Ranks.Run(
            3,
            ranks =>
                sorted
                    .Slice(800 * ranks.Rank, 800)
                    .FitShapes(
                        options => (options.Cluster, options.RelativeL1Regularization) = (ranks, choosesPenalty ? null : 0.03),
                        pairs: 3
                    )
        );
        Assert.All(models, model => Assert.Equal(models[0].Margins(table), model.Margins(table)));
        if (choosesPenalty)
            Assert.InRange(models[0].MeanLoss(Bent.Table(LossKind.Squared, 1000, seed: 2)), 0, 0.06);
        else
            Expect.SameOptimum(table.SolveShapes(pairs: 3).GetTrainingReport(), models[0].GetTrainingReport());
    }

    [Fact]
    public void WeightsOffsetsKeysAndTimeAreHeeded()
    {
        var plain = Bent.Table(LossKind.Squared, 1200);
        var table = plain with
        {
            Y = [.. plain.Y.Select((y, i) => y + 10 * plain.X[i][9] + (i % 2 == 0 ? 0 : 50))],
            Offsets = [.. plain.X.Select(row => 10.0 * row[9])],
            Weights = [.. plain.Y.Select((_, i) => i % 2 == 0 ? 1 : 1e-9)],
            Keys = [.. plain.Y.Select((_, i) => i / 10 * 1.0)],
        };
        foreach (var isTime in new[] { true, false })
        {
            var model = table.FitShapes(options =>
                (options.ExampleWeightColumnName, options.OffsetColumnName, options.TimeColumnName, options.SamplingKeyColumnName) = (
                    "Weight",
                    "Offset",
                    isTime ? "Key" : null,
                    isTime ? null : "Key"
                )
            );
            Assert.InRange(model.MeanLoss(plain), 0, 0.08);
            Assert.Contains(isTime ? "forward in 'Key'" : "grouped by 'Key'", model.GetTrainingReport().PenaltyReason);
        }
    }

    [Fact]
    public void ValidationDataAndARefitWork()
    {
        var (context, test) = (new MLContext(seed: 1), Bent.Table(LossKind.Squared, 600, seed: 2));
        var model = Bent.Estimator(context, LossKind.Squared, options => options.Refit = true)
            .Fit(Bent.Table(LossKind.Squared, 800).View(context), test.View(context));
        Expect.Close(model.GetTrainingReport().ValidationLoss!.Value, model.MeanLoss(test), 0.1, 0);
        Assert.Equal(800, model.GetTrainingReport().RowsUsed);
    }

    [Fact]
    public void WildCellsCostNothing()
    {
        var (clean, test) = (Bent.Table(LossKind.Squared, 1000), Bent.Table(LossKind.Squared, 1000, seed: 2));
        var flawed = clean with
        {
            X =
            [
                .. clean.X.Select(
                    (row, i) => row.Select((value, j) => i == j && j < 4 ? (j % 2 == 0 ? 9999999f : -3e38f) : value).ToArray()
                ),
            ],
        };
        Assert.InRange(flawed.FitShapes().MeanLoss(test) / clean.FitShapes().MeanLoss(test), 0, 1.1);
    }

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Softmax)]
    public void ManyRareSlotsKeepTheirLinesBesideAShapedNumber(LossKind loss)
    {
        var random = new Random(1);
        var all = Draws.Rows(
            loss,
            2500,
            _ =>
            {
                var x = new double[700];
                for (var word = 0; word < 12; word++)
                    x[1 + random.Next(699)] = 0.5 + random.NextDouble();
                var z =
                    3 * Math.Sin(7 * (x[0] = random.NextDouble()))
                    + x.Skip(1).Take(200).Select((value, j) => j % 2 == 0 ? value : -value).Sum()
                    + 0.3 * random.Normal();
                return (x, loss == LossKind.Squared ? z : Math.Clamp(Math.Round(z / 3) + 1, 0, 2));
            }
        ) with
        {
            IsSparse = true,
        };
        var (training, test) = (all.Slice(0, 2000), all.Slice(2000, 500));
        var model = training.FitShapes();
        Assert.All(model.GetShapes(), shape => Assert.Equal(shape.Axes[0].Slots[0] == 0, shape.Axes[0].Cuts.Count > 0));
        Assert.InRange(model.GetShapes().Count, 150, 2100);
        Assert.InRange(model.MeanLoss(test) / training.FitLines().MeanLoss(test), 0, 0.8);
    }

    [Theory]
    [InlineData(1, 1f)]
    [InlineData(3, 1f)]
    [InlineData(50, float.NaN)]
    [InlineData(50, 0f)]
    public void TablesWithNothingToShapeGiveTheMean(int rows, float value)
    {
        var table = Draws.Rows(LossKind.Squared, rows, i => ([value, value], i));
        var model = table.FitShapes();
        Assert.Empty(model.GetShapes());
        Expect.Close(table.Y.Average(), model.Margins(table.With(0, float.NaN))[0][0], 1e-6);
    }

    [Fact]
    public void WhatDoesNotCombineIsRefusedAtOnce()
    {
        var context = new MLContext();
        foreach (
            var (name, set) in new (string, Action<ProxSqnOptionsBase>)[]
            {
                ("GroupCategories", options => options.GroupCategories = true),
                ("L1Regularization", options => options.L1Regularization = 0),
                ("PenaltySearch", options => options.PenaltySearch = PenaltySearch.Full),
                ("PenaltyShape", options => options.PenaltyShape = PenaltyShape.Mcp),
                ("MaximumNumberOfFeatures", options => options.MaximumNumberOfFeatures = 3),
                ("RankOne", options => options.Curvature = CurvatureKind.RankOne),
                ("Monotone", options => options.FeatureRules = [new() { Index = 0, LowerBound = 1 }]),
            }
        )
            Expect.Error<ArgumentException>(() => Bent.Estimator(context, LossKind.Squared, set), "WithShapes", name);
        Expect.Error<ArgumentException>(() => Bent.Estimator(context, LossKind.Squared, pairs: -1), "MaximumNumberOfPairs");
        Expect.Error<InvalidOperationException>(() => Bent.Estimator(context, LossKind.Squared).WithExposure("Years"), "Poisson");
        Expect.Error<InvalidOperationException>(() => Table.Real(LossKind.Squared).FitLines().GetShapes(), "WithShapes");
    }
}
