using Microsoft.ML.Trainers.ProxSqn.Losses;
using static Microsoft.ML.Trainers.ProxSqn.StandardErrorKind;

namespace ProxSqn.Tests.Inference;

public class InferTests
{
    private static readonly Action<ProxSqnOptionsBase> Clustered = options => options.SamplingKeyColumnName = "Key",
        Weighted = options => options.ExampleWeightColumnName = "Weight",
        Chosen = options => options.L1Regularization = null;

    [Theory]
    [InlineData(LossKind.Squared, false)]
    [InlineData(LossKind.Poisson, true)]
    [InlineData(LossKind.Softmax, true)]
    public void AliasedColumnsAreNamedAndTheRestEstimated(LossKind loss, bool sparse)
    {
        var plain = Table.Random(loss, 1, 900, 2);
        Table With(Func<float[], int, IEnumerable<double>> more) =>
            plain with
            {
                X = [.. plain.X.Select((row, i) => row.Concat(more(row, i).Select(value => (float)value)).ToArray())],
                IsSparse = sparse,
            };
        var full = With((row, i) => [.. Draws.OneHot(i % 15, 15), 7, 1000 + row[0] + 3.0 * row[1], 0]);
        var report = full.Infer();
        Assert.Equal(["Features[16]", "Features[17]", "Features[18]", "Features[19]"], report.AliasedFeatures);
        Assert.Contains("aliased with earlier terms: 'Features[16]'", report.ToString());
        Same(With((_, i) => Draws.OneHot(i % 15, 15).SkipLast(1)).Infer(), report);
    }

    [Theory]
    [InlineData(LossKind.Logistic, 0, 3_000)]
    [InlineData(LossKind.Logistic, 2, 3_000)]
    [InlineData(LossKind.Logistic, 0, 200_000)]
    [InlineData(LossKind.Poisson, 0, 3_000)]
    [InlineData(LossKind.Tweedie, 1, 3_000)]
    public void ALevelWithOneOutcomeIsNamedAndTheRestEstimated(LossKind loss, int level, int rows)
    {
        var random = new Random(1);
        var table = Draws.Rows(
            loss,
            rows,
            i =>
                random.Normal() is var x && i < 6
                    ? ([x, .. Draws.OneHot(level, 3)], 0)
                    : ([x, .. Draws.OneHot((level + 1 + i % 2) % 3, 3)], random.Outcome(x))
        );
        var report = table.Infer(Classical);
        Assert.Contains(
            report.Warnings,
            warning => warning.Contains("no finite estimate") && warning.Contains(level == 2 ? "(bias)" : $"Features[{1 + level}]")
        );
        Assert.All(report.Coefficients, row => Assert.InRange(row.StandardError, 0, 1));
        Expect.Close(table.Slice(6, rows - 6).Infer(Classical).Coefficients[0].Estimate, report.Coefficients[0].Estimate, 1e-5);
        Assert.Equal(level == 2 ? 1 : 2, report.Coefficients.Count);
    }

    [Theory]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Softmax)]
    public void SeparatedClassesGetNoNumbers(LossKind loss)
    {
        var report = Table.Real(loss).Infer();
        Assert.Empty(report.Coefficients);
        Assert.Contains("separate the classes perfectly", report.ToString());
    }

    [Fact]
    public void AWildValueIsNoSeparation()
    {
        var random = new Random(1);
        var table = Draws.Rows(LossKind.Logistic, 500, i => random.Normal() is var x && i == 0 ? ([1e6], 1) : ([x], random.Outcome(x)));
        Expect.Close(
            table.Slice(1, 499).Infer(Classical).Coefficients[0].StandardError,
            table.Infer(Classical).Coefficients[0].StandardError,
            1e-5
        );
    }

    [Fact]
    public void WhatCannotBeEstimatedGetsItsCure()
    {
        var table = Table.Random(LossKind.Squared, 1, 60, 3);
        Expect.Error<InvalidOperationException>(
            () => Table.Random(LossKind.Squared, 1, 20, 30, density: 1).Infer(),
            "31 coefficients",
            "20 rows",
            "L1Regularization"
        );
        Expect.Error<InvalidOperationException>(() => table.Infer(Robust, Clustered), "1 cluster in 'Key'");
        Expect.Error<InvalidOperationException>(() => table.Infer(Robust, Clustered + Chosen), "more clusters in 'Key'");
        Expect.Error<InvalidOperationException>(() => (table with { Y = new double[60] }).Infer(), "single class or label value");
        Expect.Error<InvalidOperationException>(
            () => (table with { Loss = LossKind.Logistic, Y = new double[60] }).Infer(),
            "single class"
        );
        Expect.Error<InvalidOperationException>(
            () => (table with { Weights = [.. table.Y.Select(_ => 1 / 60.0)] }).Infer(Robust, Weighted),
            "add up to 1"
        );
        Expect.Error<ArgumentException>(() => table.Infer(Robust, options => options.EnforceNonNegativity = true), "bound");
        Expect.Error<ArgumentOutOfRangeException>(() => table.Infer((StandardErrorKind)7), "Robust or Classical");
        Expect.Error<ArgumentException>(
            () => Table.Real(LossKind.Logistic).Infer(Robust, options => ((ProxSqnBinaryOptionsBase)options).PositiveInstanceWeight = 2),
            "PositiveInstanceWeight"
        );
        foreach (var loss in new[] { LossKind.Huber, LossKind.Quantile, LossKind.Hinge })
            Expect.Error<NotSupportedException>(() => Table.Real(loss).Infer(onRow: _ => Assert.Fail("read")), "likelihood");
    }

    [Fact]
    public void AWidthWhoseMatrixCannotFitIsRefusedBeforeARowIsRead() =>
        Expect.Error<InsufficientMemoryException>(
            () =>
                Table
                    .Random(LossKind.Squared, 1, 3, 5000)
                    .Infer(Robust, options => options.MaximumMemoryInBytes = 100 << 20, _ => Assert.Fail("read")),
            "5,000 features",
            "MaximumMemoryInBytes"
        );

    [Fact]
    public void WhatShouldNotBeTrustedGetsAWarning()
    {
        var table = Table.Random(LossKind.Squared, 1, 200, 2);
        Table With(Func<float[], int, double> more) =>
            table with
            {
                X = [.. table.X.Select((row, i) => (float[])[.. row, (float)more(row, i)])],
            };
        Warns((table with { Keys = [.. table.Y.Select((_, i) => i % 5.0)] }).Infer(Robust, Clustered), "5 clusters");
        Warns(With((row, i) => row[0] + 1e-5 * Math.Sin(i)).Infer(), "nearly determine 'Features[0]', 'Features[2]'");
        Warns(With((_, i) => i < 2 ? 1 : 0).Infer(), "Fewer than five rows have a value for 'Features[2]'");
        Warns(With((_, i) => table.Y[i]).Infer(), "give the label exactly");
        Warns((table with { Weights = [.. table.Y.Select((_, i) => 0.5 + i % 2)] }).Infer(Robust, Weighted), "not all whole numbers");
        Warns(Table.Real(LossKind.Poisson).Infer(Classical), "times as much as Poisson's");
        Assert.Empty(table.Infer().Warnings);

        static void Warns(InferenceReport report, string phrase) => Assert.Contains(phrase, Assert.Single(report.Warnings));
    }

    [Theory]
    [InlineData(Classical)]
    [InlineData(Robust)]
    public void AShareOfTrialsIsItsRows(StandardErrorKind kind)
    {
        var random = new Random(1);
        var rows = Draws.Rows(LossKind.Logistic, 400, i => ([i / 10 / 20.0], random.Outcome(i / 100.0 - 2)));
        var shares = rows.Pick(Enumerable.Range(0, 40).Select(cell => 10 * cell)) with
        {
            Y = [.. rows.Y.Chunk(10).Select(cell => (double)(float)cell.Average())],
            Weights = [.. Enumerable.Repeat(10.0, 40)],
        };
        Same(rows.Infer(kind), shares.Infer(kind, Weighted), 1e-5);
    }

    [Fact]
    public void WithoutABiasOrAnExcludedFeatureThereIsNoRowForIt()
    {
        var table = Draws.Rows(LossKind.Squared, 4, i => ([i + 1, double.NaN], i + 2 + i / 2 * 3));
        var report = table.Infer(
            Classical,
            options => (options.FitBias, options.FeatureRules) = (false, [new() { Index = 1, Exclude = true }])
        );
        var row = Assert.Single(report.Coefficients);
        Expect.Close(
            [61 / 30.0, Math.Sqrt((126 - 61 * 61 / 30.0) / 3 / 30), 126],
            [row.Estimate, row.StandardError, report.NullDeviance],
            1e-10
        );
        Expect.Close(3.182446, (row.UpperBound - row.LowerBound) / 2 / row.StandardError, 1e-6);
        Assert.Empty(report.Biases);
        Assert.Empty(report.AliasedFeatures);
    }

    [Fact]
    public void AClassWithoutRowsIsLeftOut()
    {
        var table = Table.Random(LossKind.Softmax, 1, 400, 2);
        var report = (table with { Y = [.. table.Y.Select(label => label + 1)], Classes = 5 }).Infer();
        Assert.Equal("1", report.ReferenceClassName);
        Same(table.Infer(), report);
    }

    /// <summary>Among 60 features of pure noise, those that a lasso picks would look real on the rows that picked them.</summary>
    [Theory]
    [InlineData(1)]
    [InlineData(20)]
    public void AfterASelectionTheIntervalsCover(int copies)
    {
        var rows = Enumerable
            .Range(0, 40)
            .SelectMany(seed =>
            {
                var random = new Random(seed);
                var table = Draws.Rows(LossKind.Squared, 160, _ => (random.Normals(60), random.Normal()));
                table = (table with { Keys = [.. table.Y.Select((_, i) => (double)i)] }).Pick(
                    Enumerable.Range(0, 160 * copies).Select(i => i % 160)
                );
                var report = table.Infer(
                    Robust,
                    Chosen + (options => options.RelativeL1Regularization = 0.6) + (copies > 1 ? Clustered : null)
                );
                Assert.Equal(160 * copies, report.RowsUsed + report.Selection.RowsUsed);
                Assert.Equal(
                    report.Selection.Coefficients.Select(weight => weight.Index).Order(),
                    report.Coefficients.Select(row => row.Index)
                );
                Assert.Contains("from the other half", report.ToString());
                return report.Coefficients;
            })
            .ToList();
        Assert.InRange(rows.Count(row => row.LowerBound <= 0 && row.UpperBound >= 0) / (double)rows.Count, 0.9, 0.99);
    }

    [Fact]
    public void CountedRowsAreSplitAsTheirObservationsWouldBe()
    {
        var table = Draws.Rows(LossKind.Logistic, 4, i => ([i / 2], i % 2)) with { Weights = [6000, 2000, 1000, 3000] };
        var report = table.Infer(Classical, Weighted + (options => options.L1Regularization = 0.01));
        var row = Assert.Single(report.Coefficients);
        Assert.InRange(row.Estimate, Math.Log(9) - 3 * row.StandardError, Math.Log(9) + 3 * row.StandardError);
        Expect.Close(Math.Sqrt(2) * table.Infer(Classical, Weighted).Coefficients[0].StandardError, row.StandardError, 0.05, unit: 0);
    }

    [Fact]
    public void ASourceThatChangesCannotBeSplit()
    {
        var table = Table.Random(LossKind.Squared, 1, 100, 3);
        Expect.Error<InvalidOperationException>(() => table.Infer(Robust, Chosen, i => table.Y[i]++), "different rows on a second read");
    }

    /// <summary>The clusters' sums do not fit in this memory, and each cluster has rows on every rank.</summary>
    [Theory]
    [InlineData(LossKind.Logistic, false)]
    [InlineData(LossKind.Logistic, true)]
    [InlineData(LossKind.Softmax, false)]
    public void StreamedRowsAndShardsGiveTheSameTable(LossKind loss, bool clustered)
    {
        var table = Table.Random(loss, 1, 60_000, 4);
        table = table with { Keys = [.. table.Y.Select((_, i) => (double)(i / 3))] };
        var keyed = clustered ? Clustered : null;
        var expected = table.Infer(Robust, keyed);
        Assert.Equal(Errors(expected), Errors(table.Infer(Robust, keyed + (options => options.NumberOfThreads = 1))));
        foreach (var spills in new[] { true, false })
            Same(
                expected,
                table.Infer(Robust, keyed + (options => (options.MaximumMemoryInBytes, options.SpillToDisk) = (1 << 20, spills)))
            );
        var reports = Ranks.Run(
            4,
            rank =>
                table
                    .Pick(Enumerable.Range(0, table.Y.Length).Where(i => rank.Rank < 3 ? i % 3 == rank.Rank && i > 0 : i == 0))
                    .Infer(Robust, keyed + (options => (options.Cluster, options.MaximumMemoryInBytes) = (rank, 1 << 20)))
        );
        Assert.All(reports, report => Same(expected, report));
        Assert.All(reports, report => Assert.Equal(expected.NumberOfClusters, report.NumberOfClusters));
    }

    [Fact]
    public void ShardsSelectAndEstimateTogether()
    {
        var table = Table.Random(LossKind.Squared, 1, 900, 20);
        table = table with { Keys = [.. table.Y.Select((_, i) => i % 100.0)] };
        var set = Clustered + (options => options.L1Regularization = 0.2);
        Assert.All(
            Ranks.Run(3, rank => table.Slice(300 * rank.Rank, 300).Infer(Robust, set + (options => options.Cluster = rank))),
            report => Same(table.Infer(Robust, set), report)
        );
        Expect.Error<InvalidOperationException>(
            () => Ranks.Run(2, rank => table.Infer(rank.Rank == 0 ? Robust : Classical, options => options.Cluster = rank)),
            "disagree",
            "Infer(Classical)"
        );
    }

    [Fact]
    public void ItPrintsAsATableInWhichNamesStayText()
    {
        var table = Table.Real(LossKind.Squared);
        table.Names[0] = "Age\n\u001b[2J";
        var lines = table.Infer(Classical).ToString().Split(Environment.NewLine);
        Assert.Equal("Linear regression on 442 rows, with classical standard errors.", lines[0]);
        Assert.Matches(@"^ +Estimate +Std. Error +2.5 % +97.5 % +t value +Pr\(>\|t\|\)$", lines[1]);
        Assert.StartsWith(@"  Age\u000A\u001B[2J ", lines[3]);
        Assert.Matches(@"^  Bmi +5.603 +0.7171 +4.194 +7.012 +7.81 +4.3e-14 \*\*\*$", lines[5]);
    }

    private static IEnumerable<double> Errors(InferenceReport report) =>
        report.Biases.Concat(report.Coefficients).Select(row => row.StandardError);

    private static void Same(InferenceReport expected, InferenceReport actual, double tolerance = 1e-6)
    {
        Expect.Close(Errors(expected), Errors(actual), tolerance, unit: 0);
        Expect.Close(expected.Coefficients.Select(row => row.Statistic), actual.Coefficients.Select(row => row.Statistic), tolerance);
        Assert.Equal(expected.ResidualDegreesOfFreedom, actual.ResidualDegreesOfFreedom);
    }
}
