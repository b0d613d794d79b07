using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;
using CoxOptions = Microsoft.ML.Trainers.ProxSqn.ProxSqnCoxRegressionTrainer.Options;

namespace ProxSqn.Tests.Survival;

public class CoxSolverTests
{
    private static readonly Dictionary<string, Action<CoxOptions>> Penalties = new()
    {
        ["lasso"] = _ => { },
        ["elastic net"] = options => options.L1Ratio = 0.3,
        ["ridge"] = options => (options.RelativeL1Regularization, options.L1Regularization, options.L2Regularization) = (null, 0, 0.1),
        ["raw units"] = options => options.Standardize = false,
        ["non-negative"] = options => options.EnforceNonNegativity = true,
        ["rules"] = options =>
            options.FeatureRules = [
                new() { Index = 0, PenaltyFactor = 0 },
                new() { Index = 1, LowerBound = 0.5 },
                new() { Index = 2, PenaltyFactor = 3 },
            ],
        ["groups"] = options =>
            (options.FeatureRules, options.GroupRatio) = (
                [
                    new()
                    {
                        Index = 0,
                        Count = 3,
                        IsGroup = true,
                    },
                ],
                0.7
            ),
    };

    public static TheoryData<string> PenaltyNames => [.. Penalties.Keys];

    [Theory]
    [MemberData(nameof(PenaltyNames))]
    public void TheGapBoundsTheErrorOfTheRealLoss(string penalty)
    {
        for (var seed = 0; seed < 12; seed++)
        {
            var random = new Random(seed);
            var table = Cohorts.Random(seed, random.Next(20, 200), random.Next(4, 50), seed % 3 * 0.2, 1 + seed % 4) with
            {
                IsSparse = seed % 2 == 0,
            };
            var ties = (TieMethod)(seed / 2 % 2);
            TrainingReport Fit(Action<CoxOptions> set) => Solve(table, Penalties[penalty] + (options => options.Ties = ties) + set);
            var optimum = Fit(options => options.Tolerance = 1e-11);
            Assert.True(optimum is { Converged: true, DualityGap: <= 1e-11 }, $"{seed}: {optimum}");
            Expect.Close(table.NaiveLoss(optimum.Weights(), ties), optimum.TrainingLoss, 1e-6);
            Expect.GapBoundsError(optimum, Fit(options => options.MaximumNumberOfIterations = 1));
            Expect.GapBoundsError(optimum, Fit(options => options.Tolerance = 1e-3));
            var byProducts = Fit(options => options.Curvature = CurvatureKind.HessianFree);
            Assert.True(byProducts.Converged, $"{seed}: {byProducts}");
            Expect.SameOptimum(optimum, byProducts);
        }
    }

    [Theory]
    [InlineData(TieMethod.Efron, false)]
    [InlineData(TieMethod.Efron, true)]
    [InlineData(TieMethod.Breslow, false)]
    public void BothFormsOfTheHessianAreTheGradientsDerivative(TieMethod ties, bool isSparse)
    {
        var table = Cohorts.Random(1, 150, 12, grain: 0.2, density: isSparse ? 0.05 : 0.5) with { IsSparse = isSparse };
        using var resources = new Resources(threads: 1) { WorkingMemory = 20_000 };
        var (context, options) = (new MLContext(), new CoxOptions { Ties = ties });
        options.UseAllColumns();
        var input = new TrainingInput(context, options, LabelDomain.Survival, table.SurvivalView(context), null, () => { });
        var blocks = new MemoryBlocks(resources);
        input.Reader(resources, LabelDomain.Survival).Read(blocks.Add);
        var (source, loss) = (new RowSource(resources, blocks, blocks.Totals, new ColumnMap(table.Width)), input.Survival.Loss());
        var problem = new Problem(source, new ProblemKind(loss, true, true, FeatureLimits.None), new WorkCounter());
        var (set, random) = (WorkingSetChoice.Everything(problem, new Penalty(problem.Penalties, 0, 0)), new Random(1));
        var (point, direction, product) = (random.Normals(set.Count), random.Normals(set.Count), new double[set.Count]);

        const double Nudge = 1e-5;
        double[] Gradient(double length) => Snapshot.Take(set, [.. point.Zip(direction, (x, d) => x + length * d)]).Gradient;
        var expected = Gradient(Nudge).Zip(Gradient(-Nudge), (after, before) => (after - before) / (2 * Nudge)).ToList();
        using var sample = new HessianSample(Snapshot.Take(set, point), source);
        foreach (var hessian in new[] { loss.Matrix<double>(sample), loss.Matrix<float>(sample), loss.Products(sample) })
        {
            hessian.Multiply(direction, product);
            Expect.Close(expected, product, 1e-6);
        }
    }

    /// <summary>A sample of rows has next to no two of one matched set.</summary>
    [Theory]
    [InlineData(1)]
    [InlineData(7000)]
    public void StreamedRowsSamplesAndThreadsReachOneModel(int strata)
    {
        var table = Cohorts.Random(2, 20_000, 20, grain: 0.01, strata);
        var (one, five) = (Solve(table, options => options.NumberOfThreads = 1), Solve(table, options => options.NumberOfThreads = 5));
        Assert.Equal(one.Weights(), five.Weights());
        foreach (var spills in new[] { true, false })
        {
            var streamed = Solve(table, options => (options.MaximumMemoryInBytes, options.SpillToDisk) = (1 << 20, spills));
            Assert.True(streamed is { Converged: true, Stages: < 12, RowStorage: not RowStorage.Memory }, streamed.ToString());
            Expect.SameOptimum(one, streamed);
        }
    }

    [Fact]
    public void WithBreslowsTiesAWeightIsARepeatedRow()
    {
        var table = Cohorts.Veterans();
        var repeated = table.Pick(Enumerable.Range(0, table.Y.Length).SelectMany(i => Enumerable.Repeat(i, (int)table.Weights[i])));
        Expect.SameOptimum(
            Solve(table, options => options.Ties = TieMethod.Breslow),
            Solve(repeated, options => (options.Ties, options.ExampleWeightColumnName) = (TieMethod.Breslow, null))
        );
    }

    [Theory]
    [InlineData(1e-12)]
    [InlineData(1e12)]
    public void TheUnitsOfWeightsAndTimesAndTheOrderOfRowsDoNotMatter(double unit)
    {
        var table = Cohorts.Veterans();
        var changed = (
            table with
            {
                Weights = [.. table.Weights.Select(weight => unit * weight)],
                Y = [.. table.Y.Select(time => unit * time)],
                Offsets = [.. table.Offsets.Select(offset => offset + 5000)],
            }
        ).SortedByLabel();
        Expect.Close(
            Solve(table, options => options.Tolerance = 1e-11).Weights(),
            Solve(changed, options => options.Tolerance = 1e-11).Weights(),
            1e-4,
            1e-2
        );
    }

    [Fact]
    public void ARefitAWarmStartAndAPenaltyOfOnesOwnWork()
    {
        var table = Cohorts.Random(3, 300, 15);
        var lasso = Solve(table, options => options.RelativeL1Regularization = 0.4);
        var refit = Solve(table, options => (options.RelativeL1Regularization, options.Refit) = (0.4, true));
        Assert.Equal(lasso.Weights().Select(weight => weight != 0), refit.Weights().Select(weight => weight != 0));
        Assert.True(refit is { Converged: true, Warnings: [] } && refit.TrainingLoss < lasso.TrainingLoss, refit.ToString());

        var (trainer, data) = (Cohorts.Trainer(options => options.L1Regularization = 0.02), table.SurvivalView(new MLContext()));
        var cold = trainer.Fit(data);
        Assert.InRange(trainer.Fit(data, cold.Model).GetTrainingReport().Stages, 0, 1);

        var sorted = table.Cox(options =>
            (options.L1Regularization, options.CustomPenalty) = (0.02, new Slope([.. Enumerable.Repeat(1.0, 15)]))
        );
        Expect.SameOptimum(cold.GetTrainingReport(), sorted);
    }

    private static TrainingReport Solve(Table table, Action<CoxOptions>? set = null) =>
        table.Cox(options =>
        {
            options.UseAllColumns();
            options.RelativeL1Regularization = 0.05;
            set?.Invoke(options);
        });
}
