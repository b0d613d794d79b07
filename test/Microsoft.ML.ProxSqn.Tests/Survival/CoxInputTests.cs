using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using CoxOptions = Microsoft.ML.Trainers.ProxSqn.ProxSqnCoxRegressionTrainer.Options;

namespace ProxSqn.Tests.Survival;

public class CoxInputTests
{
    private readonly MLContext _context = new(seed: 1);
    private readonly Table _table = Cohorts.Veterans();

    [Theory]
    [InlineData(null)]
    [InlineData(0.0)]
    public void WithNothingToLearnTheModelIsEmptyAndAWarningSaysWhy(double? l1)
    {
        var censored = (_table with { Y = [.. _table.Y.Select(time => -Math.Abs(time))] }).CoxModel(options =>
            options.L1Regularization = l1
        );
        Expect.Warning(censored.GetTrainingReport(), "'Event' marks no event");
        Assert.Equal(1, censored.GetBaselineSurvival()[0].At(1e9));
        TrainingReport[] reports =
        [
            (_table with { Y = [.. _table.Y.Select(_ => 7.0)] }).Cox(options => options.L1Regularization = l1),
            (_table with { Keys = [.. _table.Y.Select((_, i) => (double)i)] }).Cox(options =>
                (options.L1Regularization, options.StrataColumnName) = (l1, "Key")
            ),
            _table.Slice(0, 1).Cox(options => options.L1Regularization = l1),
        ];
        Assert.All(reports, report => Expect.Warning(report, "no order to learn"));
        Assert.All(reports.Append(censored.GetTrainingReport()), report => Assert.True(report is { Converged: true, Coefficients: [] }));
    }

    [Fact]
    public void TiedTimesStillSetEventsAgainstCensoredRows()
    {
        var tied = _table with { Y = [.. _table.X.Select((row, i) => row[1] + i % 40 < 70 ? 1.0 : -1)] };
        var report = tied.Cox();
        Assert.True(report is { Converged: true, Warnings: [], Coefficients: [{ Name: "Karnofsky", Weight: < 0 }, ..] }, report.ToString());
    }

    [Fact]
    public void AStratumWithoutEventsIsNamedAndChangesNothing()
    {
        var idle = _table with { Y = [.. _table.Y.Select((time, i) => _table.Keys[i] == 2 ? -Math.Abs(time) : time)] };
        void Set(CoxOptions options) => (options.StrataColumnName, options.L1Regularization, options.Tolerance) = ("Key", 0, 1e-12);
        var model = idle.CoxModel(Set);
        Expect.Warning(model.GetTrainingReport(), "no event in 1 of its 4 strata ('2')");
        Assert.Null(model.GetBaselineSurvival()[2].MedianTime);
        Expect.Close(
            idle.Pick(Enumerable.Range(0, 137).Where(i => idle.Keys[i] != 2)).Cox(Set).Weights(),
            model.GetTrainingReport().Weights(),
            1e-5
        );
    }

    [Fact]
    public void AFeatureThatIsConstantWithinStrataGetsNoWeight()
    {
        var table = _table with { X = [.. _table.X.Select((row, i) => row.Append((float)_table.Keys[i] / 3).ToArray())], Names = null };
        var report = table.Cox(options => (options.StrataColumnName, options.L1Regularization) = ("Key", 0));
        Assert.True(report.Converged && report.Weights()[5] == 0, report.ToString());
    }

    [Theory]
    [InlineData(30)]
    [InlineData(2000)]
    public void AFeatureThatOrdersTheEventsIsNamedUnlessAPenaltyHoldsIt(int rows)
    {
        var random = new Random(1);
        var table = Draws.Rows(LossKind.Squared, rows, i => ([random.Normal(), -i], i + 1));
        var free = table.CoxModel(options => options.L1Regularization = 0);
        Assert.Contains(
            free.GetTrainingReport().Warnings,
            warning => warning.Contains("'Features[1]'") && warning.Contains("orders the events")
        );
        Assert.InRange(free.PredictSurvival(table.SurvivalView(_context)).ElementAt(rows / 2).MedianTime.Value, rows / 2, rows / 2 + 2);
        foreach (var report in new[] { table.Cox(), table.Cox(options => options.L1Regularization = 1e-3) })
            Assert.True(report is { Converged: true, Coefficients: [{ Index: 1, Weight: > 0 }, ..] }, report.ToString());
    }

    [Theory]
    [InlineData(0)]
    [InlineData(0.01)]
    public void AnUnpenalizedMarkOfRowsWithoutEventsIsNamed(double l1)
    {
        var table = _table with
        {
            X = [.. _table.X.Select((row, i) => row.Append(_table.Y[i] < -3 ? 1 : 0).ToArray())],
            Names = [.. _table.Names, "Cured"],
        };
        var report = table.Cox(options =>
            (options.L1Regularization, options.FeatureRules) = (l1, [new() { Name = "Cured", PenaltyFactor = 0 }])
        );
        Expect.Warning(report, "weight of 'Cured' grows");
    }

    [Fact]
    public void MissingValuesCostTheirRowsAndATimeMayBeZero()
    {
        Visit[] usable = [new(0, 1, [1]), new(-0.0, 0, [3]), new(2, 1, [4]), new(3, 1, [0]), new(4, 0, [2])];
        Visit[] unusable = [new(double.NaN, 1, [1]), new(double.PositiveInfinity, 0, [1]), new(1, float.NaN, [1]), new(1, 1, [float.NaN])];
        var report = Fit([.. unusable, .. usable]);
        Expect.Warning(report, "Skipped 4 of 9", "'Label' is missing", "'Event' is missing");
        Expect.Close(Fit(usable).Weights(), report.Weights(), 1e-9);
        Expect.Close(Math.Log(5 * 3 * 2) / 5, report.NullTrainingLoss, 1e-12);
    }

    [Fact]
    public void WrongValuesColumnsAndOptionsAreNamed()
    {
        Expect.Error<ArgumentException>(() => Fit([new(1, 1, [0]), new(-2, 1, [1])]), "'Label' holds -2 in row 2", "'Event'");
        Expect.Error<ArgumentException>(() => Fit([new(1, 1, [0]), new(2, 2, [1])]), "'Event' holds 2 in row 2", "MapValue");
        Expect.Error<InvalidOperationException>(() => Fit([]), "no rows");
        Expect.Error<ArgumentException>(
            () => _table.Cox(options => options.EventColumnName = "Events"),
            "'Events' is not in the data",
            "EventColumnName"
        );
        Expect.Error<ArgumentException>(
            () => _table.Cox(options => options.StrataColumnName = "Features"),
            "strata column 'Features' is a vector"
        );
        Expect.Error<ArgumentException>(() => Cohorts.Trainer(options => options.EventColumnName = null), "EventColumnName is empty");
        Expect.Error<ArgumentException>(() => Cohorts.Trainer(options => options.Ties = (TieMethod)5), "Efron or Breslow");
        Expect.Error<ArgumentException>(
            () => Cohorts.Trainer(options => options.TimeColumnName = "Label"),
            "TimeColumnName orders the folds"
        );
        Expect.Error<ArgumentException>(() => Cohorts.Trainer(options => options.Curvature = CurvatureKind.RankOne), "no mini-batch steps");
        Expect.Error<ArgumentException>(() => Cohorts.Trainer(options => options.BatchSize = 10), "BatchSize");
        Expect.Error<ArgumentException>(() => Cohorts.Trainer().WithShapes(), "WithShapes", "Cox");
        Expect.Error<ArgumentException>(
            () => Ranks.Run(2, rank => Cohorts.Trainer(options => options.Cluster = rank)),
            "cannot run on a Cluster"
        );
    }

    private TrainingReport Fit(Visit[] rows) =>
        _context
            .Regression.Trainers.ProxSqnCoxRegression(l1Regularization: 0)
            .Fit(_context.Data.LoadFromEnumerable(rows))
            .GetTrainingReport();

    private sealed record Visit(double Label, float Event, [property: VectorType(1)] float[] Features);
}
