using CoxOptions = Microsoft.ML.Trainers.ProxSqn.ProxSqnCoxRegressionTrainer.Options;

namespace ProxSqn.Tests.Survival;

public class CoxChoiceTests
{
    public static TheoryData<Flaw> Flaws => [.. Enum.GetValues<Flaw>().Where(flaw => flaw.Suits(LossKind.Squared))];

    /// <summary>A flaw may bend every model of the path, so the choice is held to what the clean rows' penalty gives on the flawed rows.</summary>
    [Theory]
    [MemberData(nameof(Flaws))]
    public void AFewFlawedRowsDoNotRuinTheChoice(Flaw flaw)
    {
        Action<CoxOptions>[] folds =
        [
            _ => { },
            options => options.SamplingKeyColumnName = "Key",
            options => options.TimeColumnName = "Key",
            options => options.MaximumMemoryInBytes = 10_000,
        ];
        var lost = folds
            .Select(
                (set, kind) =>
                {
                    var random = new Random(10 * (int)flaw + kind);
                    var all = Flawed.Clean(LossKind.Squared, random, 1200, strength: 1).Timed(random, grain: random.Next(2) * 0.1);
                    var clean = all.Pick(Enumerable.Range(0, 300).Select(i => 4 * i));
                    var unseen = all.Pick(Enumerable.Range(0, 400).Select(i => 2 * i + 1)) with { Keys = new double[400] };
                    var (flawed, usual) = (clean.With(flaw, random), clean.Cox(set));
                    if (flaw == Flaw.NearlyFreeFeature)
                        set += options => options.FeatureRules = [new() { Index = 5, PenaltyFactor = 1e-15 }];
                    var (chosen, given) = (
                        flawed.Cox(set),
                        flawed.Cox(set + (options => options.L1Regularization = usual.L1Regularization))
                    );
                    Assert.True(chosen.Converged, chosen.ToString());
                    var judge = flaw == Flaw.TotalColumn ? unseen.With(flaw, random) : unseen;
                    return (judge.NaiveLoss(chosen.Weights()) - judge.NaiveLoss(given.Weights()))
                        / (unseen.NaiveLoss([]) - unseen.NaiveLoss(usual.Weights()));
                }
            )
            .ToList();
        Assert.True(lost.Max() < 0.3 && lost.Average() < 0.08, string.Join(", ", lost));
    }

    [Theory]
    [InlineData(-2)]
    [InlineData(2)]
    public void TheFarEndOfASkewedFeatureIsNoFlaw(double weight)
    {
        var random = new Random(1);
        var table = Draws.Rows(
            LossKind.Squared,
            600,
            _ =>
            {
                var x = random.Normals(10);
                x[0] = Math.Exp(x[0]);
                return (x, -Math.Log(1 - random.NextDouble()) * Math.Exp(-weight * x[0] - x[1]));
            }
        );
        Expect.Close(weight, table.Cox().Weights()[0], 0.15, unit: 0);
    }

    [Fact]
    public void TheHeldOutLossIsThatOfAllRowsLessThatOfTheTrainingRows()
    {
        var (all, context) = (Cohorts.Random(1, 200, 6, grain: 0.2), new MLContext());
        var (training, heldOut) = (all.Slice(0, 150), all.Slice(150, 50));
        var report = Cohorts
            .Trainer(options => options.UseAllColumns())
            .Fit(training.SurvivalView(context), heldOut.SurvivalView(context))
            .GetTrainingReport();
        double Difference(double[] weights) =>
            (all.NaiveLoss(weights) * all.Weights.Sum() - training.NaiveLoss(weights) * training.Weights.Sum()) / heldOut.Weights.Sum();
        Expect.Close(Difference([]), report.NullValidationLoss.Value, 1e-10);
        Expect.Close(Difference(report.Weights()), report.ValidationLoss.Value, 2e-3);
        Expect.Close(training.NaiveLoss(report.Weights()), report.TrainingLoss, 1e-6);
    }

    [Theory]
    [InlineData(PenaltySearch.L1)]
    [InlineData(PenaltySearch.Full)]
    public void OnWideRowsItFindsSignalAndLeavesNoise(PenaltySearch search)
    {
        var random = new Random(4);
        var table = Draws.Rows(LossKind.Squared, 100, _ => random.Normals(300) is var x ? (x, 1.5 * (x[0] - x[1])) : default);
        var signal = table.Timed(random).Cox(options => options.PenaltySearch = search);
        Assert.Equal([0, 1], signal.Coefficients.Take(2).Select(weight => weight.Index).Order());
        Assert.InRange(
            table.Timed(random, strength: 0).Cox(options => options.PenaltySearch = search).Weights().Sum(weight => weight * weight),
            0,
            0.1
        );
    }

    [Fact]
    public void ValidationDataWithoutEventsIsNamed()
    {
        var (all, context) = (Cohorts.Random(1, 200, 6), new MLContext());
        IEnumerable<string> Warnings(Table heldOut) =>
            Cohorts.Trainer().Fit(all.Slice(0, 150).SurvivalView(context), heldOut.SurvivalView(context)).GetTrainingReport().Warnings;
        var heldOut = all.Slice(150, 50);
        Assert.Empty(Warnings(heldOut));
        Assert.Contains(
            Warnings(heldOut with { Y = [.. heldOut.Y.Select(time => -Math.Abs(time))] }),
            warning => warning.StartsWith("validationData has no event", StringComparison.Ordinal)
        );
    }

    [Fact]
    public void EachModelOfAPathHasItsOwnBaseline()
    {
        var data = Cohorts.Veterans().SurvivalView(new MLContext());
        var path = Cohorts.Trainer(options => options.Tolerance = 1e-10).FitPath(data);
        Assert.Empty(path.Points[0].Coefficients);
        foreach (var i in new[] { 0, 3, path.Points.Count - 1 })
        {
            var alone = Cohorts
                .Trainer(options => (options.L1Regularization, options.Tolerance) = (path.Points[i].L1Regularization, 1e-10))
                .Fit(data);
            Expect.Close(alone.GetBaselineSurvival()[0].At(1), path.Models[i].GetBaselineSurvival()[0].At(1), 1e-3, unit: 0);
        }
    }

    [Theory]
    [InlineData(1)]
    [InlineData(3)]
    public void FoldsWithoutEventsAreJudgedOrNamed(int events)
    {
        var table = Cohorts.Random(5, 60, 4);
        var report = (table with { Y = [.. table.Y.Select((time, i) => Math.CopySign(time, events - 0.5 - i))] }).Cox();
        Assert.True(report.Converged);
        if (events == 1)
            Expect.Warning(report, "could not be validated", "no event");
        else
            Assert.True(double.IsFinite(report.ValidationLoss.Value));
    }
}
