using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace ProxSqn.Tests.Selection;

public class SelectionTests
{
    public static TheoryData<LossKind> Losses => Table.EveryLoss;

    [Theory]
    [MemberData(nameof(Losses))]
    public void TheDefaultIsNearlyAsGoodOnNewRowsAsTheBestPenalty(LossKind loss)
    {
        var all = Table.Random(loss, 1, 3400, 60);
        Table training = all.Pick(Enumerable.Range(0, 400)),
            test = all.Pick(Enumerable.Range(400, 3000));
        var report = training.Fit();
        var losses = Enumerable
            .Range(0, 10)
            .Select(i => Naive.MeanLoss(test, training.Solve(options => options.RelativeL1Regularization = Math.Pow(0.6, i))))
            .ToList();
        Assert.True(report is { Converged: true, DualityGap: <= 1e-6, Path.NumberOfFolds: 5 });
        Assert.InRange(Naive.MeanLoss(test, report), 0, losses.Min() + 0.03 * losses[0]);
    }

    [Theory]
    [MemberData(nameof(Losses))]
    public void ThePathFallsFromTheEmptyModelAndItsPointsAreOptimal(LossKind loss)
    {
        var table = Table.Random(loss, 2, 200, 12);
        var path = table.FitPath(options => options.L1Ratio = 0.8);
        Assert.True(path.Points[0].NumberOfFeatures == 0 && path.Points[1].NumberOfFeatures > 0);
        Assert.All(path.Points.Zip(path.Points.Skip(1)), pair => Assert.True(pair.First.L1Regularization > pair.Second.L1Regularization));
        Assert.Equal(path.Points.Min(point => point.ValidationLoss), path.Points[path.MinimumLossIndex].ValidationLoss);

        var point = path.Points[8];
        var alone = table.Solve(options =>
            (options.L1Regularization, options.L2Regularization) = (point.L1Regularization, point.L2Regularization)
        );
        var spread = loss is LossKind.Squared or LossKind.Huber or LossKind.Quantile
            ? Math.Sqrt(table.Y.Average(y => y * y) - Math.Pow(table.Y.Average(), 2))
            : 1;
        Expect.Close(point.L1Regularization / (4 * spread), point.L2Regularization, 1e-9, unit: 0);
        Expect.SameOptimum(alone, ((ITransformer)((dynamic)path).Models[8]).GetTrainingReport());
        Expect.Close(Naive.MeanLoss(table, alone), point.TrainingLoss, 2e-3, unit: 0);
    }

    [Fact]
    public void OneStandardErrorTakesTheLargestPenaltyWithinIt()
    {
        var report = Table.Real(LossKind.Squared).Fit(options => options.PenaltySelection = PenaltySelection.OneStandardError);
        var (points, best) = (report.Path.Points, report.Path.Points[report.Path.MinimumLossIndex]);
        Assert.Equal(
            points.First(point => point.ValidationLoss <= best.ValidationLoss + point.DifferenceStandardError).L1Regularization,
            report.L1Regularization
        );
        Assert.InRange(report.Coefficients.Count, 3, best.NumberOfFeatures - 1);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(3)]
    [InlineData(6)]
    public void TheLimitOnFeaturesIsReachedButNotPassed(int most) =>
        Assert.Equal(most, Table.Real(LossKind.Squared).Fit(options => options.MaximumNumberOfFeatures = most).Coefficients.Count);

    [Fact]
    public void RefitIsLeastSquaresOnTheSelectedFeatures()
    {
        var table = Table.Real(LossKind.Squared);
        var report = table.Solve(options => (options.L1Regularization, options.Refit) = (10, true));
        int[] kept = [.. table.Solve(options => options.L1Regularization = 10).Coefficients.Select(coefficient => coefficient.Index)];
        var plain = (table with { X = [.. table.X.Select(row => kept.Select(j => row[j]).ToArray())], Names = null }).Solve(options =>
            options.L1Regularization = 0
        );
        Assert.Equal((10, kept.Length), (report.L1Regularization, report.Coefficients.Count));
        Expect.Close(plain.Weights(), kept.Select(j => report.Weights()[j]), 1e-3, unit: 0);
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void NoiselessDataIsRecoveredWhateverItsUnits(bool standardize)
    {
        var table = Table.Random(LossKind.Squared, 3, 200, 5, density: 1);
        var report = (table with { Y = [.. table.X.Select(row => 2 + 300.0 * row[0] - 0.02 * row[4])] }).Fit(options =>
            options.Standardize = standardize
        );
        Expect.Close([300, -0.02, 2], [report.Weights()[0], report.Weights()[4], report.Biases[0]], 2e-3, unit: 0);
    }

    [Theory]
    [MemberData(nameof(Losses))]
    public void APlateauDoesNotEndThePath(LossKind loss)
    {
        var table = Table.Random(loss, 5, 400, 5, density: 1);
        var random = new Random(5);
        var loud = table with { X = [.. table.X.Select(row => (float[])[.. row, 1e7f * random.NextSingle()])] };
        var shifted = table with
        {
            X = [.. table.X.Select(row => (float[])[.. row.Select((value, j) => value / MathF.Pow(10, j - 2) + 1000), 1000])],
        };
        var usual = Naive.MeanLoss(table, table.Fit());
        Assert.InRange(Naive.MeanLoss(loud, loud.Fit(options => options.Standardize = false)), 0, 1.05 * usual);
        Assert.InRange(Naive.MeanLoss(shifted, shifted.Fit(options => options.FitBias = false)), 0, 1.05 * usual);
    }

    [Fact]
    public void PlentifulRowsNeedOneSplitAndTheSeedDecidesIt()
    {
        var table = Table.Random(LossKind.Logistic, 4, 100_000, 8);
        double?[] Curve(int seed, int threads) =>
            [
                .. table
                    .Fit(options => (options.Seed, options.NumberOfThreads) = (seed, threads))
                    .Path.Points.Select(point => point.ValidationLoss),
            ];
        Assert.Equal(1, table.Fit().Path.NumberOfFolds);
        Assert.Equal(Curve(1, 1), Curve(1, 3));
        Assert.NotEqual(Curve(1, 1), Curve(2, 1));
    }

    [Fact]
    public void FoldsAreStratifiedAndHeldOutRowsLeakNothing()
    {
        var table = Table.Real(LossKind.Logistic);
        using var rig = new Rig(table, heldOutFold: 2);
        var folds = rig.Folds();
        var positives = Enumerable.Range(0, 5).Select(fold => table.Y.Where((y, i) => y > 0 && folds[i] == fold).Count()).ToList();
        Assert.InRange(positives.Max() - positives.Min(), 0, 1);

        using var solver = new PathSolver(rig.Problem, new StepSettings(), 1);
        var solution = solver.Solve(rig.Set.Penalty with { L1 = 0.01 }, new Goal(1e-12, 100, IsProved: true));
        Table Rows(bool heldOut) =>
            table.Pick(Enumerable.Range(0, folds.Length).Where(i => folds[i] == 2 == heldOut)) with
            {
                Offsets = new double[folds.Length],
            };
        var alone = Rows(heldOut: false)
            .Solve(options => (options.L1Regularization, options.ExampleWeightColumnName, options.Tolerance) = (0.01, "Weight", 1e-12));
        Expect.Close(alone.Objective, solution.Objective, 1e-11);
        Expect.Close(Naive.MeanLoss(Rows(heldOut: true), alone), solver.HeldOut.Mean, 1e-5);
    }

    [Theory]
    [InlineData(LossKind.Squared, new[] { 1.0, 2, 4 }, "3-fold")]
    [InlineData(LossKind.Squared, new[] { 5.0 }, "anything to explain")]
    [InlineData(LossKind.Logistic, new[] { 0.0, 0, 0, 0, 0, 0, 0, 1 }, "single class")]
    public void AwkwardDataStillGivesAModelAndSaysWhatWasDone(LossKind loss, double[] labels, string phrase)
    {
        var report = new Table(loss, [.. labels.Select((_, i) => new float[] { i })], labels).Fit();
        Assert.True(report.Converged);
        Assert.Contains(phrase, report.ToString());
    }
}
