using Microsoft.ML.Trainers.ProxSqn.Selection;
using ProxSqn.Tests.Survival;

namespace ProxSqn.Tests.Selection;

/// <summary>
/// A flaw may bend every model of the path, which no choice can mend. So the choice on flawed rows is held to what the clean rows'
/// penalty gives on those same flawed rows.
/// </summary>
public class FlawTests
{
    public enum Folds
    {
        Random,
        SamplingKey,
        Time,
        ValidationData,
    }

    public static IEnumerable<object[]> FlawsAndLosses =>
        Cases.Of(from flaw in Enum.GetValues<Flaw>() from loss in Enum.GetValues<LossKind>() where flaw.Suits(loss) select (flaw, loss));

    [Theory]
    [MemberData(nameof(FlawsAndLosses))]
    public void TheChoiceOnFlawedRowsIsAboutAsGoodAsOnCleanOnes(Flaw flaw, LossKind loss)
    {
        var lost = new List<double>();
        foreach (var folds in Enum.GetValues<Folds>())
        {
            var random = new Random(1000 * (int)flaw + 100 * (int)loss + (int)folds);
            var (rows, strength, isStreamed) = (random.Next(2) == 0 ? 300 : 900, new[] { 0.4, 1, 3 }[random.Next(3)], random.Next(3) == 0);
            lost.Add(Lost(flaw, loss, folds, random, rows, strength, isStreamed ? 5000 : null, out var report));
            Assert.True(report.Converged, report.ToString());
        }

        // Other folds alone can cost a weak signal in few rows a quarter of its gain. A ruined choice loses all of it.
        Assert.True(lost.Max() < 0.3 && lost.Average() < 0.08, string.Join(", ", lost));
    }

    [Theory]
    [InlineData(Flaw.WildCell, LossKind.Squared, Folds.Random)]
    [InlineData(Flaw.WildCell, LossKind.Poisson, Folds.Time)]
    [InlineData(Flaw.ScatteredPlaceholders, LossKind.Logistic, Folds.Random)]
    [InlineData(Flaw.ScatteredPlaceholders, LossKind.Gamma, Folds.SamplingKey)]
    [InlineData(Flaw.MisspeltLabels, LossKind.Softmax, Folds.Random)]
    [InlineData(Flaw.ClassOfOneKey, LossKind.Softmax, Folds.Time)]
    public void SoItIsWhereAPoolStandsInForStreamedRows(Flaw flaw, LossKind loss, Folds folds)
    {
        // A pool of nine classes takes more memory.
        var (rows, bytes) = flaw == Flaw.MisspeltLabels ? (250_000, 18 << 20) : (150_000, 1 << 20);
        var lost = Lost(flaw, loss, folds, new Random(1), rows, 1, bytes, out var report);
        Assert.True(lost <= 0.02 && report is { Converged: true, MiniBatchRows: > 0, Passes: <= 20 }, $"{lost:P0} lost. {report}");
    }

    /// <summary>That row swells every feature's deviation, so the good models lie decades further down the path than on clean rows.</summary>
    [Theory]
    [InlineData(LossKind.Squared, false)]
    [InlineData(LossKind.Logistic, false)]
    [InlineData(LossKind.Poisson, false)]
    [InlineData(LossKind.Squared, true)]
    public void ARowOfPlaceholdersDoesNotEndThePath(LossKind loss, bool isCox)
    {
        var random = new Random(1);
        var clean = Flawed.Clean(loss, random, 400, 1);
        clean = isCox ? clean.Timed(random) with { Keys = new double[400] } : clean;
        double Loss(Table table, double? l1) =>
            isCox
                ? clean.NaiveLoss(table.Cox(options => options.L1Regularization = l1).Weights())
                : Naive.MeanLoss(clean, table.Fit(options => options.L1Regularization = l1));
        for (var row = 0; row < 6; row++)
        {
            var flawed = clean with { X = [.. clean.X.Select((x, i) => i == row ? Array.ConvertAll(x, _ => 9999f) : x)] };
            Assert.True(Loss(flawed, null) < 0.8 * Loss(flawed, 1e-8) + 0.2 * Loss(flawed, 1e9), $"row {row}");
        }
    }

    [Fact]
    public void AWildRowOfTheValidationDataIsNotTrainedOn()
    {
        var (random, context) = (new Random(1), new MLContext(1));
        var (training, heldOut) = (Flawed.Clean(LossKind.Squared, random, 300, 1), Flawed.Clean(LossKind.Squared, random, 300, 1));
        var report = context
            .Regression.Trainers.ProxSqn()
            .Fit(training.View(context), heldOut.With(Flaw.WildCell, random).View(context))
            .GetTrainingReport();
        Expect.Close(Naive.MeanLoss(training, report), report.TrainingLoss, 1e-5);
        Assert.Equal(300, report.RowsUsed);
    }

    [Fact]
    public async Task RanksAgreeOnAWildCellThatOneOfThemHolds()
    {
        var random = new Random(1);
        var clean = Flawed.Clean(LossKind.Squared, random, 900, 1);
        var table = clean.With(Flaw.WildCellInAUselessFeature, random).With(Flaw.TotalColumn, random);
        var reports = await Task.WhenAll(Ranks.Start(3, rank => table.Slice(300 * rank.Rank, 300).Fit(options => options.Cluster = rank)));
        Assert.All(reports, report => Assert.Equal(reports[0].Weights(), report.Weights()));
        Assert.All(reports, report => Assert.Equal(table.Fit().Warnings, report.Warnings));
        Expect.Close(clean.Fit().ValidationLoss.Value, reports[0].ValidationLoss.Value, 0.05, unit: 0);
    }

    /// <summary>Two features measure one thing, so their difference is noise, but for a new row in which one of them is wrong.</summary>
    [Fact]
    public void WeightsThatCancelNeedClearEvidence()
    {
        double Largest(int seed, double signal)
        {
            var random = new Random(seed);
            var table = Draws.Rows(
                LossKind.Squared,
                200,
                _ =>
                {
                    var x = random.Normals(3);
                    return ([x[0], x[0] + 0.01 * x[1], x[2]], x[0] + x[2] + signal * x[1] + random.Normal());
                }
            );
            return table.Fit().Coefficients.Max(weight => Math.Abs(weight.StandardizedWeight));
        }

        Assert.All(Enumerable.Range(0, 30), seed => Assert.InRange(Largest(seed, signal: 0.05), 0.5, 3));
        Assert.All(Enumerable.Range(0, 5), seed => Assert.InRange(Largest(seed, signal: 1), 70, 130));
    }

    /// <summary>The share of the gain on new rows that the choice loses.</summary>
    private static double Lost(
        Flaw flaw,
        LossKind loss,
        Folds folds,
        Random random,
        int rows,
        double strength,
        long? bytes,
        out TrainingReport chosen
    )
    {
        var (clean, unseen) = (Flawed.Clean(loss, random, rows, strength), Flawed.Clean(loss, random, 2000, strength));
        var flawed = clean.With(flaw, random);
        unseen = flaw == Flaw.TotalColumn ? unseen.With(flaw, random) : unseen;
        TrainingReport Fit(Table table, double? l1, bool isFlawed = true)
        {
            var (context, options) = (new MLContext(1), Fitting.Options(loss));
            (options.L1Regularization, options.MaximumMemoryInBytes) = (l1, l1 is null && isFlawed ? bytes : null);
            (options.SamplingKeyColumnName, options.TimeColumnName) = (
                folds == Folds.SamplingKey ? "Key" : null,
                folds == Folds.Time ? "Key" : null
            );
            options.FeatureRules =
                flaw == Flaw.NearlyFreeFeature && isFlawed ? [new() { Index = rows % 8, PenaltyFactor = Math.Pow(10, -5 * strength) }] : [];
            dynamic trainer = context.Trainer(options);
            IDataView Half(int half) => table.Pick(Enumerable.Range(0, table.Y.Length).Where(i => i % 2 == half)).View(context);
            return (
                (ITransformer)(folds == Folds.ValidationData ? trainer.Fit(Half(0), Half(1)) : trainer.Fit(table.View(context)))
            ).GetTrainingReport();
        }

        chosen = Fit(flawed, null);
        var (reference, empty) = (Fit(flawed, Fit(clean, null, isFlawed: false).L1Regularization), Fit(clean, 1e9, isFlawed: false));
        double Share(TrainingReport report) => Naive.MeanLoss(unseen, report) / Naive.MeanLoss(unseen, empty);
        Assert.All(chosen.Coefficients, weight => Assert.True(flaw != Flaw.TotalColumn || Math.Abs(weight.StandardizedWeight) < 100));
        return (Share(chosen) - Share(reference)) / Math.Max(1 - Share(reference), 0.2);
    }
}
