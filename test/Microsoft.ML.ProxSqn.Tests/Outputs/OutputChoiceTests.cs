namespace ProxSqn.Tests.Outputs;

/// <summary>The penalty that is chosen for several outputs, on clean rows and on flawed ones.</summary>
public class OutputChoiceTests
{
    private static readonly string[] Folds = ["{}", "{'TimeColumnName': 'Time'}", "{'GroupClasses': true, 'MaximumMemoryInBytes': 30000}"];

    private static readonly string[] Kinds = ["cell", "tagged cell", "total", "tagged total", "misspelt", "late"];

    public static IEnumerable<object[]> Flaws => Cases.Of(from folds in Folds from flaw in Kinds select (flaw, folds));

    /// <summary>The flaws of tags are in the first three, and the loss is that of the others.</summary>
    [Theory]
    [MemberData(nameof(Flaws))]
    public void AFewFlawedRowsDoNotRuinTheChoice(string flaw, string folds)
    {
        var all = OutputTable.Random(areTags: flaw is not ("cell" or "total"), 2400, 20, 6);
        if (flaw.EndsWith("total", StringComparison.Ordinal))
            all = all with { X = [.. all.X.Select(float[] (x) => [.. x, x[0] + x[3] + x[4]])] };
        var (clean, test) = (all.Pick(i => i < 400), all.Pick(i => i >= 400));
        var flawed = flaw switch
        {
            "misspelt" => clean.Relabel(
                (i, k, y) =>
                    k >= 3 ? y
                    : i == 150 + 100 * k ? 1
                    : 0
            ),
            "late" => clean.Relabel(
                (i, k, y) =>
                    k >= 3 ? y
                    : i == k || (i > 340 && i % 2 == 0) ? 1
                    : 0
            ),
            "cell" or "tagged cell" => clean with { X = [.. clean.X.Select((x, i) => i == 333 ? [.. x[..15], 9999, .. x[16..]] : x)] },
            _ => clean,
        };
        var (expected, report) = ((clean with { X = [.. clean.X.Select(x => x[..20])] }).Fit(folds), flawed.Fit(folds));
        Assert.InRange(test.LossOf(report, first: 3) / test.LossOf(expected, first: 3), 0.9, 1.04);
        Assert.Empty(expected.Warnings);
        if (flaw != "late")
            Expect.Warning(
                report,
                flaw == "misspelt" ? "3 tags"
                    : flaw.EndsWith("cell", StringComparison.Ordinal) ? "9999"
                    : "follows from"
            );
    }

    [Fact]
    public void AWildOutputIsNamedAndCanBeKeptFromTheOthers()
    {
        var all = OutputTable.Random(areTags: false, 2400, 20, 4);
        var (clean, test) = (all.Pick(i => i < 400), all.Pick(i => i >= 400));
        var flawed = clean.Relabel((i, k, y) => (i, k) == (50, 0) ? 9999 : y);
        Assert.Contains(flawed.Fit().Warnings, warning => warning.Contains("the label 'Label[0]' is 9999 in one row"));
        Assert.InRange(test.LossOf(flawed.Fit("{'StandardizeOutputs': true}"), first: 1) / test.LossOf(clean.Fit(), first: 1), 0.9, 1.1);
    }

    [Fact]
    public void UnlikeUnitsAreNamedAndCured()
    {
        var table = OutputTable.Random(areTags: false, 400, 20, 3);
        var unlike = table.Relabel((_, k, y) => k == 1 ? 1024 * y : y);
        var starved = unlike.Fit();
        Expect.Warning(starved, "'Label[1]' varies by", "StandardizeOutputs = true");
        Assert.All(starved.Coefficients, weight => Assert.Equal(1, weight.ClassIndex));

        var (expected, cured) = (table.Fit("{'StandardizeOutputs': true}"), unlike.Fit("{'StandardizeOutputs': true}"));
        Assert.Empty(cured.Warnings);
        Expect.Close(expected.Weights().Select((weight, at) => at / 20 == 1 ? 1024 * weight : weight), cured.Weights(), 1e-5);
        Expect.Close(1024 * expected.Biases[1], cured.Biases[1], 1e-5);
    }

    [Theory]
    [InlineData("{}")]
    [InlineData("{'GroupClasses': true, 'L1Ratio': 0.5}")]
    [InlineData("{'L1Regularization': 0}")]
    [InlineData("{'L1Regularization': 0.01, 'L2Regularization': 0.1, 'Curvature': 5}")]
    [InlineData("{'PenaltySearch': 1, 'Refit': true}")]
    public void ATagThatIsNeverOrAlwaysPresentIsNoError(string json)
    {
        var table = OutputTable.Random(areTags: true, 300, 12, 5).Relabel((_, k, y) => k < 2 ? k : y);
        var report = table.Fit(json);
        Assert.Contains(report.Warnings, warning => warning.Contains("('Label[0]') in no row"));
        Assert.Contains(report.Warnings, warning => warning.Contains("('Label[1]') in every row"));
        Assert.DoesNotContain(report.Coefficients, weight => weight.ClassIndex < 2);
        Expect.Close([-29.93, 29.93], report.Biases.Take(2), 1e-3);
        Assert.True(table.LossOf(report) < 0.8 * report.NullTrainingLoss);
    }

    [Fact]
    public void APathEndsSoonAfterItsBestWhereSomeTagsAreSeparable()
    {
        var path = OutputTable.Random(areTags: true, 150, 60, 9).Fit("{'GroupClasses': true, 'GroupRatio': 0.5, 'FitBias': false}").Path;
        Assert.InRange(path.Points.Count - path.SelectedIndex, 1, 7);
    }

    [Fact]
    public void RowsWithoutAnyTagGiveAnEmptyModel() =>
        Assert.Empty(OutputTable.Random(areTags: true, 50, 5, 3).Relabel((_, _, _) => 0).Fit().Coefficients);

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void APoolOfStreamedRowsChoosesAsAllRowsDo(bool areTags)
    {
        var table = OutputTable.Random(areTags, 150_000, 10, 4).Relabel((i, k, y) => areTags && k == 0 ? (i == 99 ? 1 : 0) : y);
        var (whole, streamed) = (table.Fit(), table.Fit("{'MaximumMemoryInBytes': 1000000}"));
        Assert.True(streamed.MiniBatchRows > 0 && streamed.Passes < whole.Passes, streamed.ToString());
        Expect.Close(whole.TrainingLoss, streamed.TrainingLoss, 1e-3, unit: 0);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void RanksChooseTogether(bool areTags)
    {
        var table = OutputTable.Random(areTags, 900, 15, 4).Relabel((i, k, y) => k == 0 && i % 2 == 0 ? 0 : y);
        var ranks = Ranks.Run(2, rank => table.Pick(i => i % 2 == rank.Rank).Fit("{}", options => options.Cluster = rank));
        Assert.Equal(ranks[0].Weights(), ranks[1].Weights());
        Expect.Close(table.Fit().TrainingLoss, ranks[0].TrainingLoss, 0.02);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void APathHasAModelForEachPoint(bool areTags)
    {
        var (context, table) = (new MLContext(seed: 1), OutputTable.Random(areTags, 300, 15, 4));
        var path = OutputTable.Trainer(context, OutputTable.Options(areTags, "{'GroupClasses': true}")).FitPath(table.View(context));
        Assert.Empty(path.Points[0].Coefficients);
        Assert.All(path.Points, point => Assert.Equal(4 * point.NumberOfFeatures, point.Coefficients.Count));
        Assert.Equal(path.Points.Count, path.Models.Count);
        Expect.SameOptimum(table.Fit("{'GroupClasses': true}"), path.SelectedModel.GetTrainingReport());
        Assert.InRange(table.Fit("{'GroupClasses': true, 'MaximumNumberOfFeatures': 3}").Coefficients.Count, 4, 12);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ValidationDataJudges(bool areTags)
    {
        var (context, all) = (new MLContext(seed: 1), OutputTable.Random(areTags, 600, 15, 4));
        var (train, other, trainer) = (
            all.Pick(i => i < 300),
            all.Pick(i => i >= 300),
            OutputTable.Trainer(context, OutputTable.Options(areTags))
        );
        var report = trainer.Fit(train.View(context), other.View(context)).GetTrainingReport();
        Expect.Close(other.LossOf(report), report.ValidationLoss.Value, 1e-2);
        Expect.Error<ArgumentException>(
            () => trainer.Fit(train.View(context), OutputTable.Random(areTags, 9, 15, 5).View(context)),
            "'Label'",
            "validationData"
        );
    }
}
