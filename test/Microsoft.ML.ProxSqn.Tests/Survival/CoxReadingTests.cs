using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Tests.Survival;

/// <summary>Infer and Explain, beyond what R has an answer for.</summary>
public class CoxReadingTests
{
    private readonly MLContext _context = new(seed: 1);

    [Fact]
    public void StreamedRowsInSeveralStretchesGiveTheSameErrors()
    {
        var data = Cohorts.Random(1, 30_000, 30).SurvivalView(_context);
        IEnumerable<double> Errors(long? bytes) =>
            Cohorts
                .Trainer(options => (options.L1Regularization, options.StrataColumnName, options.MaximumMemoryInBytes) = (0, "Key", bytes))
                .Infer(data)
                .Coefficients.Select(row => row.StandardError);
        Expect.Close(Errors(null), Errors(1 << 20), 1e-8, unit: 0);
    }

    [Fact]
    public void AfterAPenaltyIntervalsCover()
    {
        var (covered, all) = (0, 0);
        for (var seed = 0; seed < 40; seed++)
        {
            var random = new Random(seed);
            var table = Draws.Rows(LossKind.Squared, 400, _ => random.Normals(10) is var x ? (x, x[0] - x[1]) : default).Timed(random);
            var report = Cohorts.Trainer(options => options.RelativeL1Regularization = 0.1).Infer(table.SurvivalView(_context));
            Assert.Equal(400, report.RowsUsed + report.Selection.RowsUsed);
            double[] truth = [1, -1, .. new double[8]];
            covered += report.Coefficients.Count(row => row.LowerBound <= truth[row.Index] && truth[row.Index] <= row.UpperBound);
            all += report.Coefficients.Count;
        }
        Assert.InRange((double)covered / all, 0.89, 0.99);
    }

    [Fact]
    public void WhatCannotBeEstimatedIsNamed()
    {
        var table = Cohorts.Veterans();
        var trainer = Cohorts.Trainer(options => (options.L1Regularization, options.StrataColumnName) = (0, "Key"));
        var wider = table with
        {
            X = [.. table.X.Select((row, i) => row.Concat([1 - row[0], (float)table.Keys[i], table.Y[i] < 0 ? 1 : 0]).ToArray())],
            Names = [.. table.Names, "StandardDrug", "Cell", "Alive"],
        };
        var report = trainer.Infer(wider.SurvivalView(_context));
        Assert.Equal(["StandardDrug", "Cell"], report.AliasedFeatures);
        Assert.Equal(table.Names, report.Coefficients.Select(row => row.Name));
        Assert.Contains(
            "order the events perfectly, in some rows or all, so there is no finite estimate for 'Alive'",
            Assert.Single(report.Warnings)
        );

        var ordered = Draws.Rows(LossKind.Squared, 300, i => ([i], i + 1));
        Assert.Contains("order the events", Assert.Single(trainer.Infer(ordered.SurvivalView(_context)).Warnings));
        Expect.Error<InvalidOperationException>(
            () => trainer.Infer((table with { Y = [.. table.Y.Select(_ => -1.0)] }).SurvivalView(_context)),
            "outlasts another's event"
        );
    }

    [Theory]
    [InlineData(PenaltyShape.Mcp)]
    [InlineData(PenaltyShape.Scad)]
    public void AConcavePenaltyLeavesStrongWeightsUnshrunkAndNamesOneThatRunsAway(PenaltyShape shape)
    {
        var random = new Random(1);
        var table = Draws.Rows(LossKind.Squared, 400, _ => random.Normals(30) is var x ? (x, x[0] - x[1]) : default).Timed(random);
        var given = table.Cox(options => (options.PenaltyShape, options.L1Regularization) = (shape, 0.15));
        var oracle = (table with { X = [.. table.X.Select(row => row[..2])] }).Cox(options => options.L1Regularization = 0);
        Assert.True(given is { Converged: true, Warnings: [] }, given.ToString());
        Expect.Close([.. oracle.Weights(), .. new double[28]], given.Weights(), 1e-3);
        Assert.InRange(table.Cox(options => options.PenaltyShape = shape).Coefficients.Count, 2, table.Cox().Coefficients.Count - 1);

        var ordered = Draws.Rows(LossKind.Squared, 100, i => ([random.Normal(), -i], i + 1));
        foreach (var l1 in new double?[] { 0.1, null })
            Assert.Contains(
                ordered.Cox(options => (options.PenaltyShape, options.L1Regularization) = (shape, l1)).Warnings,
                warning => warning.Contains("weight of 'Features[1]' grows")
            );
    }

    [Fact]
    public void ALoadedModelsContributionsAddUpToItsScore()
    {
        var data = SampleData.LoadVeterans(_context);
        var model = _context.Model.Load(Path.Combine(Outside.Root, "test", "models", "ProxSqnCoxRegression.zip"), out _);
        Expect.Close(
            model.Scores(data).Select(score => (double)score),
            model.Explain(data).Select(row => row.Baseline + row.Contributions.Sum(part => part.Value)),
            1e-5
        );
        Assert.Contains(model.GetCoefficients(data.Schema), weight => weight is { Name: "Karnofsky", Weight: < 0 });
    }
}
