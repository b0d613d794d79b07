using System.Text.Json;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using static Microsoft.ML.Trainers.ProxSqn.PenaltyShape;

namespace ProxSqn.Tests.Reweighting;

public class ConcaveTests
{
    private static readonly Action<ProxSqnOptionsBase> WithMcp = options => options.PenaltyShape = Mcp;

    public static IEnumerable<object[]> SmoothLosses =>
        Cases.Of(Enum.GetValues<LossKind>().Except([LossKind.Quantile]).SelectMany(loss => new[] { (loss, Mcp), (loss, Scad) }));

    /// <summary>With l1 = 1, least squares would give the weights 0.5, 1.5, 2.5 and 5.</summary>
    [Theory]
    [InlineData(Mcp, null, 0.75, 2.25)]
    [InlineData(Mcp, 2.0, 1, 2.5)]
    [InlineData(Scad, null, 0.5, (2.7 * 2.5 - 3.7) / 1.7)]
    public void OrthogonalFeaturesAreFirmlyThresholded(PenaltyShape shape, double? concavity, double second, double third)
    {
        var table = Draws.Rows(
            LossKind.Squared,
            16,
            i =>
                Enumerable.Range(0, 4).Select(j => (i >> j & 1) * 2.0 - 1).ToArray() is var x
                    ? (x, 0.5 * x[0] + 1.5 * x[1] + 2.5 * x[2] - 5 * x[3])
                    : default
        );
        var report = table.Solve(options =>
            (options.PenaltyShape, options.Concavity, options.L1Regularization, options.Tolerance) = (shape, concavity, 1, 1e-12)
        );
        Expect.Close([0, second, third, -5], report.Weights(), 1e-5);
    }

    [Theory]
    [MemberData(nameof(SmoothLosses))]
    public void TheModelIsStationaryAndBeatsTheLassosOnItsOwnObjective(LossKind loss, PenaltyShape shape)
    {
        var table = Table.Random(loss, 1, 400, 14) with { IsSparse = shape == Scad };
        Action<ProxSqnOptionsBase> set = options => (options.RelativeL1Regularization, options.L2Regularization) = (0.1, 0.003);
        var report = table.Solve(set + (options => options.PenaltyShape = shape));
        IsStationary(table, report, shape);
        Expect.Close(Objective(table, report, shape, report.Weights()), report.Objective, 1e-6, report.NullObjective);
        var lasso = table.Solve(set);
        Assert.True(report.Objective < Objective(table, lasso, shape, lasso.Weights()));
        Assert.All(
            report.History.Zip(report.History.Skip(1)),
            pair => Assert.True(pair.Second.Objective <= pair.First.Objective * (1 + 1e-12))
        );
        Assert.Null(report.DualityGap);
        Assert.Contains("stationary point", report.ToString());
        Assert.Empty(report.Warnings);
    }

    [Theory]
    [InlineData(CurvatureKind.None, LossKind.Squared)]
    [InlineData(CurvatureKind.RankOne, LossKind.Logistic)]
    [InlineData(CurvatureKind.HessianFree, LossKind.Poisson)]
    [InlineData(CurvatureKind.Diagonal, LossKind.Logistic)]
    [InlineData(CurvatureKind.Diagonal, LossKind.Softmax)]
    public void ItWrapsEverySolver(CurvatureKind curvature, LossKind loss)
    {
        var table = Table.Random(loss, 2, 600, 14) with { IsSparse = true };
        IsStationary(table, table.Solve(WithMcp + (options => options.Curvature = curvature)), Mcp);
    }

    [Fact]
    public void AQuantileKeepsItsLargeWeightsUnshrunk()
    {
        var random = new Random(1);
        var table = Draws.Rows(
            LossKind.Quantile,
            500,
            _ => random.Normals(10) is var x ? (x, 3 * x[0] - 2 * x[1] + random.Normal()) : default
        );
        var report = table.Solve(WithMcp + (options => options.L1Regularization = 0.08));
        var oracle = table.Solve(options =>
            (options.L1Regularization, options.FeatureRules) = (
                0,
                [
                    new()
                    {
                        Index = 2,
                        Count = 8,
                        Exclude = true,
                    },
                ]
            )
        );
        Expect.Close(oracle.Weights(), report.Weights(), 1e-3);
    }

    [Fact]
    public void FactorsMultiplyItAndBoundsHold()
    {
        var table = Table.Random(LossKind.Squared, 1, 400, 14);
        var report = table.Solve(
            WithMcp
                + (
                    options =>
                        options.FeatureRules = [
                            new() { Index = 0, UpperBound = 20 },
                            new() { Index = 13, PenaltyFactor = 0 },
                            new()
                            {
                                Index = 6,
                                Count = 6,
                                PenaltyFactor = 2,
                            },
                        ]
                )
        );
        Assert.Equal(20, report.Weights()[0]);
        IsStationary(
            table,
            report,
            Mcp,
            factor: j =>
                j == 13 ? 0
                : j is >= 6 and < 12 ? 2
                : 1,
            first: 1
        );
    }

    [Theory]
    [InlineData(LossKind.Squared, Mcp)]
    [InlineData(LossKind.Logistic, Scad)]
    public void AChosenPenaltyKeepsFewerFalseFeaturesThanTheLasso(LossKind loss, PenaltyShape shape)
    {
        var random = new Random(1);
        var table = Draws.Rows(
            loss,
            300,
            _ =>
                random.Normals(100) is var x && 1.5 * (x[0] - x[1] + x[2] - x[3]) is var z
                    ? (x, loss == LossKind.Squared ? z + random.Normal() : random.Outcome(z))
                    : default
        );
        var kept = table.Fit(options => options.PenaltyShape = shape).Coefficients;
        Assert.Equal([0, 1, 2, 3], kept.Take(4).Select(weight => weight.Index).Order());
        Assert.InRange(kept.Count - 4, 0, (table.Fit().Coefficients.Count - 4) / 2);
    }

    /// <summary>Between the two features' entries, the model does not change for a decade.</summary>
    [Fact]
    public void APathGoesOnWhereItIsFlatAndEveryPointIsStationary()
    {
        var random = new Random(1);
        var table = Draws.Rows(
            LossKind.Squared,
            2000,
            _ => random.Normals(6) is var x ? (x, 10 * x[0] + 0.2 * x[1] + random.Normal()) : default
        );
        var context = new MLContext(seed: 1);
        var path = context
            .Regression.Trainers.ProxSqn(new ProxSqnRegressionTrainer.Options { PenaltyShape = Mcp })
            .FitPath(table.View(context));
        Assert.Equal((0, 6), (path.Points[0].NumberOfFeatures, path.Points[^1].NumberOfFeatures));
        Assert.All(path.Models, model => IsStationary(table, model.GetTrainingReport(), Mcp));
    }

    [Theory]
    [InlineData(LossKind.Logistic, true)]
    [InlineData(LossKind.Softmax, true)]
    [InlineData(LossKind.Logistic, false)]
    [InlineData(LossKind.Poisson, false)]
    public void WeightsThatWouldRunAwayStopWithAWarning(LossKind loss, bool inAllRows)
    {
        var random = new Random(1);
        var table = Draws.Rows(
            loss,
            300,
            i =>
                random.Normals(2) is var x && !inAllRows
                    ? ([x[0], i < 30 ? 1 : 0], i < 30 ? 0 : random.Outcome(x[0]))
                    : (
                        x,
                        x[0] + x[1] > 0 ? 1
                        : loss == LossKind.Softmax && x[0] + x[1] < -1 ? 2
                        : 0
                    )
        );
        var set = WithMcp + (options => options.L1Regularization = 0.01);
        var report = table.Fit(set);
        Expect.Warning(
            report,
            inAllRows ? "by 'Features[0]', 'Features[1]'." : "by 'Features[1]'.",
            "would grow without end",
            "L2Regularization"
        );
        Assert.False(report.Converged);
        Assert.InRange(report.Stages, 1, 60);
        Assert.Empty(table.Solve(set + (options => options.L2Regularization = 1e-3)).Warnings);
    }

    [Fact]
    public void NeitherThreadsNorShardsNorStreamingNorAStartChangeTheModel()
    {
        var table = Table.Random(LossKind.Squared, 1, 30_000, 14);
        var set = WithMcp + (options => options.L1Regularization = 0.1);
        var expected = table.Solve(set);
        Assert.Equal(expected.Weights(), table.Solve(set + (options => options.NumberOfThreads = 1)).Weights());
        Expect.SameOptimum(expected, table.Solve(set + (options => options.MaximumMemoryInBytes = 1 << 20)));
        Assert.All(
            Ranks.Run(3, rank => table.Slice(10_000 * rank.Rank, 10_000).Solve(set + (options => options.Cluster = rank))),
            report => Expect.SameOptimum(expected, report)
        );

        var context = new MLContext(seed: 1);
        var start = context.Regression.Trainers.ProxSqn(l1Regularization: 0).Fit(table.View(context)).Model;
        var trainer = context.Regression.Trainers.ProxSqn((ProxSqnRegressionTrainer.Options)Fitting.Options(table.Loss, set));
        Assert.Equal(expected.Weights(), trainer.Fit(table.View(context), start).GetTrainingReport().Weights());
    }

    [Fact]
    public void PlentifulRowsTakeOneFoldUnlessMoreAreAskedFor()
    {
        var random = new Random(1);
        var table = Draws.Rows(LossKind.Squared, 13_000, _ => random.Normals(8) is var x ? (x, 0.05 * x.Sum() + random.Normal()) : default);
        Assert.Equal(1, table.Fit(WithMcp).Path.NumberOfFolds);
        Assert.Equal(3, table.Fit(WithMcp + (options => options.NumberOfFolds = 3)).Path.NumberOfFolds);
    }

    [Fact]
    public void ARefitAndALimitOnFeaturesWork()
    {
        var table = Table.Real(LossKind.Squared);
        var report = table.Fit(WithMcp + (options => (options.Refit, options.MaximumNumberOfFeatures) = (true, 3)));
        Assert.True(report.Converged);
        Assert.InRange(report.Coefficients.Count, 1, 3);
        Assert.Equal(report.TrainingLoss, report.Objective);
    }

    [Fact]
    public void TheOptionsAreCheckedSurviveJsonAndMustAgreeOnAllRanks()
    {
        var table = Table.Real(LossKind.Squared);
        Expect.Error<ArgumentException>(() => table.Fit(options => options.Concavity = 3), "Set PenaltyShape");
        Expect.Error<ArgumentException>(() => table.Fit(options => options.PenaltyShape = (PenaltyShape)5), "L1, Mcp or Scad");
        Expect.Error<ArgumentException>(() => table.Fit(options => (options.PenaltyShape, options.Concavity) = (Scad, 2)), "above 2");
        Expect.Error<ArgumentException>(() => table.Fit(WithMcp + (options => options.Concavity = double.NaN)), "above 1");
        Expect.Error<ArgumentException>(() => table.Fit(WithMcp + (options => options.GroupCategories = true)), "GroupCategories");
        Expect.Error<InvalidOperationException>(
            () => Ranks.Run(2, rank => table.Fit(WithMcp + (options => (options.Cluster, options.Concavity) = (rank, 3 + rank.Rank)))),
            "the option Concavity"
        );

        Expect.Error<ArgumentException>(
            () => new MLContext().Regression.Trainers.ProxSqn(new ProxSqnRegressionTrainer.Options { PenaltyShape = Mcp }).WithShapes(),
            "PenaltyShape.Mcp"
        );

        var copy = JsonSerializer.Deserialize<ProxSqnRegressionTrainer.Options>(
            JsonSerializer.Serialize(new ProxSqnRegressionTrainer.Options { PenaltyShape = Scad, Concavity = 5 })
        );
        Assert.Equal((Scad, 5), (copy.PenaltyShape, copy.Concavity));
    }

    /// <summary>No small move of one weight lowers the objective by more than a hundredth of what l1 charges for it.</summary>
    private static void IsStationary(
        Table table,
        TrainingReport report,
        PenaltyShape shape,
        Func<int, double>? factor = null,
        int first = 0
    )
    {
        const double Step = 1e-5;
        var (weights, scales) = (report.Weights(), Scales(table));
        var objective = Objective(table, report, shape, weights, factor);
        for (var at = first; at < weights.Length; at++)
        {
            foreach (var step in (double[])[Step, -Step])
            {
                double[] moved = [.. weights];
                moved[at] += step / scales[at % table.Width];
                Assert.InRange(
                    (objective - Objective(table, report, shape, moved, factor)) / Step / report.L1Regularization,
                    double.MinValue,
                    0.01
                );
            }
        }
    }

    private static double[] Scales(Table table) => [.. Enumerable.Range(0, table.Width).Select(j => Naive.Deviation(table, j))];

    private static double Objective(
        Table table,
        TrainingReport report,
        PenaltyShape shape,
        double[] weights,
        Func<int, double>? factor = null
    )
    {
        var (l1, scales) = (report.L1Regularization, Scales(table));
        var loss = table.X.Select(
            (row, i) =>
                Naive.Loss(
                    table.Loss,
                    table.Y[i],
                    [.. report.Biases.Select((bias, k) => bias + row.Select((x, j) => x * weights[k * table.Width + j]).Sum())]
                )
        );
        return loss.Average()
            + weights.Select((weight, at) => (factor?.Invoke(at) ?? 1) * Penalty(Math.Abs(weight) * scales[at % table.Width])).Sum();

        double Penalty(double u) =>
            report.L2Regularization * u * u / 2
            + (
                shape == Mcp ? (u < 3 * l1 ? l1 * u - u * u / 6 : 1.5 * l1 * l1)
                : u < l1 ? l1 * u
                : u < 3.7 * l1 ? (7.4 * l1 * u - u * u - l1 * l1) / 5.4
                : 2.35 * l1 * l1
            );
    }
}
