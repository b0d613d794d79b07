using System.Text.Json;
using CsCheck;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using static ProxSqn.Tests.Draws;

namespace ProxSqn.Tests.Selection;

public class ChoiceTests
{
    [Fact]
    public void FitPathReportsTheStagesOfItsFitsToAllRows()
    {
        var heard = new List<TrainingProgress>();
        var path = Table.Real(LossKind.Logistic).FitPath(options => options.Progress = new Listener(heard.Add));
        var solved = heard.Where(progress => progress.Phase == TrainingPhase.Solving).Select(progress => progress.L1Regularization);
        Assert.Equal(path.Points.Skip(1).Select(point => point.L1Regularization), solved.Distinct());
    }

    [Fact]
    public void OnIllConditionedProblemsTheChoiceIsAsGoodAsAnExhaustiveSearchOnTheSameFolds() =>
        Expect.ForAll(
            Gen.Select(Gen.Int[0, 1 << 20], Gen.Int[40, 120], Gen.Int[2, 12], Gen.Double[0, 3]),
            10,
            shape =>
            {
                // Columns are one common factor plus ever fainter parts of their own, which carry the signal.
                var (seed, rows, width, decades) = shape;
                var (random, loss) = (new Random(seed), seed % 3 == 0 ? LossKind.Logistic : LossKind.Squared);
                var table = Rows(
                    loss,
                    rows,
                    _ =>
                    {
                        var (common, own) = (random.Normal(), random.Normals(width));
                        var signal = own[^1] - own[0];
                        return (
                            own.Select((part, j) => common + part * Math.Pow(10, -decades * (j + width) / (2 * width))),
                            loss == LossKind.Logistic ? random.Outcome(2 * signal) : signal + 0.3 * random.Normal()
                        );
                    }
                );
                var report = table.Fit(options => options.Seed = seed);
                using var rig = new Rig(table, foldSeed: SplitMix.At((ulong)seed, -2));
                var folds = rig.Folds();

                double Validated(double l1) =>
                    Enumerable
                        .Range(0, 5)
                        .Sum(fold =>
                        {
                            Table Part(bool heldOut) => table.Pick(Enumerable.Range(0, rows).Where(i => folds[i] == fold == heldOut));
                            var fit = Part(false).Fit(options => (options.L1Regularization, options.Tolerance) = (l1, 1e-10));
                            return Naive.MeanLoss(Part(true), fit) * Part(true).Y.Length / rows;
                        });
                var exhaustive = Enumerable.Range(0, 50).Min(step => Validated(report.MaximumL1Regularization * Math.Pow(10, -step / 6.0)));
                Assert.InRange(Validated(report.L1Regularization), 0, 1.01 * exhaustive);
                Expect.Close(exhaustive, report.ValidationLoss.Value, 0.03, unit: 0);
            }
        );

    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public void FitAndFitPathChooseTheSameModel(LossKind loss)
    {
        var table = Table.Random(loss, 6, 1500, 150);
        var (report, path) = (table.Fit(), table.FitPath());
        Assert.Equal(report.L1Regularization, path.Points[path.SelectedIndex].L1Regularization);
        Expect.SameOptimum(report, ((ITransformer)((dynamic)path).SelectedModel).GetTrainingReport());
        Assert.Equal(
            report.Coefficients.DistinctBy(kept => kept.Index).Count(),
            report.Path.Points[report.Path.SelectedIndex].NumberOfFeatures
        );
    }

    [Theory]
    [InlineData(0.5, null)]
    [InlineData(0.0, null)]
    [InlineData(0.3, 0.1)]
    public void TheMixDoesNotDependOnTheLabelsUnits(double ratio, double? relative)
    {
        var table = Table.Real(LossKind.Squared);
        double[] Weights(double unit) =>
            [
                .. (table with { Y = [.. table.Y.Select(y => y * unit)] })
                    .Fit(options => (options.L1Ratio, options.RelativeL1Regularization, options.Tolerance) = (ratio, relative, 1e-12))
                    .Weights()
                    .Select(weight => weight / unit),
            ];
        Expect.Close(Weights(1), Weights(1024), 1e-4);
    }

    [Fact]
    public void AGivenL1KeepsThePlainMix() =>
        Assert.Equal(
            6,
            Table.Real(LossKind.Squared).Solve(options => (options.L1Regularization, options.L1Ratio) = (2, 0.25)).L2Regularization
        );

    [Fact]
    public void AFullSearchFindsRidgeForManySmallEffectsAndTheLassoForFewLargeOnes()
    {
        TrainingReport Search(int effects, bool standardize)
        {
            var random = new Random(1);
            var table = Rows(
                LossKind.Squared,
                150,
                _ =>
                {
                    var x = random.Normals(200);
                    return (x, x[..effects].Sum() / Math.Sqrt(effects) + 0.3 * random.Normal());
                }
            );
            return table.Fit(options => (options.PenaltySearch, options.Standardize) = (PenaltySearch.Full, standardize));
        }

        Assert.True(Search(200, false) is { Converged: true, Standardize: false, L2Regularization: > 0, Coefficients.Count: > 140 });
        Assert.True(Search(2, true) is { Converged: true, L2Regularization: 0, Coefficients.Count: < 40 });
    }

    [Fact]
    public void AFullSearchOfVeryManyFeaturesFindsAMixWithoutWalkingRidge()
    {
        // Each of 20 causes is measured by 10 noisy features, among 17,000 rare ones that mean nothing.
        var random = new Random(3);
        var table = Rows(
            LossKind.Squared,
            200,
            _ =>
            {
                var causes = random.Normals(20);
                return (
                    Enumerable
                        .Range(0, 17_200)
                        .Select(j =>
                            j < 200 ? causes[j / 10] + random.Normal()
                            : random.Next(200) == 0 ? 1
                            : 0
                        )
                        .ToArray(),
                    causes.Sum()
                );
            }
        ) with
        {
            IsSparse = true,
        };
        var mostWeights = 0;
        var progress = new Listener(step => mostWeights = Math.Max(mostWeights, step.NonZeroWeights));
        var full = table.Fit(options => (options.PenaltySearch, options.Progress) = (PenaltySearch.Full, progress));
        Assert.True(full is { Converged: true, L2Regularization: > 0 });
        Assert.InRange(full.ValidationLoss.Value, 0, table.Fit().ValidationLoss.Value);
        Assert.InRange(mostWeights, 100, 8000);
    }

    [Fact]
    public void AFullSearchLeavesFeaturesUnscaledWhereTheirUnitsTellTheirWorth()
    {
        var random = new Random(2);
        var table = Rows(
            LossKind.Squared,
            100,
            _ =>
            {
                var x = random.Normals(300);
                return (x.Select((value, j) => j < 20 ? value : value / 100), x[..20].Sum() + random.Normal());
            }
        );
        var report = table.Fit(options => options.PenaltySearch = PenaltySearch.Full);
        var again = table.Solve(options =>
            (options.L1Regularization, options.L2Regularization, options.Standardize) = (
                report.L1Regularization,
                report.L2Regularization,
                false
            )
        );
        Assert.False(report.Standardize);
        Expect.SameOptimum(again, report);
    }

    [Fact]
    public void ANumberOfFoldsThatWasSetIsUsedAndSurvivesJson()
    {
        var table = Table.Random(LossKind.Squared, 4, 60_000, 4);
        int Folds(ProxSqnRegressionTrainer.Options options)
        {
            var (context, copy) = (
                new MLContext(1),
                JsonSerializer.Deserialize<ProxSqnRegressionTrainer.Options>(JsonSerializer.Serialize(options))
            );
            return context.Trainer(copy).Fit(table.View(context)).GetTrainingReport().Path.NumberOfFolds;
        }

        Assert.Equal([1, 5, 3], [Folds(new()), Folds(new() { NumberOfFolds = 5 }), Folds(new() { NumberOfFolds = 3 })]);
    }

    /// <summary>The first 200 words are common and tell the label. Where their units differ widely, only a scaled model can use them all.</summary>
    [Theory]
    [InlineData(1, false)]
    [InlineData(1000, true)]
    public void OnTextTheFullSearchDropsScalingOnlyForAClearGain(double units, bool isScaled)
    {
        var random = new Random(1);
        var table = Rows(
            LossKind.Squared,
            600,
            _ =>
            {
                var x = Enumerable.Range(0, 20_000).Select(j => random.NextDouble() < (j < 200 ? 0.1 : 0.005) ? 1.0 : 0).ToList();
                return (
                    x.Select((word, j) => j % 2 == 0 ? word : word / units),
                    x.Take(200).Select((word, j) => word / (1 + j / 20)).Sum() + random.Normal()
                );
            }
        ) with
        {
            IsSparse = true,
        };
        var report = table.Fit(options => options.PenaltySearch = PenaltySearch.Full);
        Assert.Equal(isScaled, report.Standardize);
        Assert.True(report.ValidationLoss <= table.Fit().ValidationLoss);
    }

    [Fact]
    public void APathThatIsStillFallingAtItsEndWarns()
    {
        var random = new Random(3);
        var table = Rows(
            LossKind.Squared,
            100,
            _ =>
            {
                var x = random.Normals(2);
                return ([1e8 * x[0], 1.1e-6 * x[1]], x[0] + 3 * x[1]);
            }
        );
        Assert.Contains("still falling", Assert.Single(table.Fit(options => options.Standardize = false).Warnings));
    }

    [Fact]
    public void AnEmptyModelWarnsWhetherItsPenaltyWasGivenOrChosen()
    {
        var given = Table.Real(LossKind.Logistic).Solve(options => options.L1Regularization = 1);
        Assert.Contains(FormattableString.Invariant($"from {given.MaximumL1Regularization:G4} up"), Assert.Single(given.Warnings));

        var noise = Rows(LossKind.Squared, 40, i => ([i + 1e-3 * (i % 2)], Math.Abs(i - 19.5)));
        Assert.Contains("No penalized feature", Assert.Single(noise.Fit().Warnings));
    }
}
