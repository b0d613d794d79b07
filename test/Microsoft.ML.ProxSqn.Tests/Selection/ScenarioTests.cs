using Microsoft.ML.Trainers.ProxSqn.Losses;
using static ProxSqn.Tests.Draws;

namespace ProxSqn.Tests.Selection;

/// <summary>Kinds of data on which a penalty is easily chosen badly. The outside value is the loss of the model that made the data.</summary>
public class ScenarioTests
{
    [Theory]
    [InlineData(100, 200)]
    [InlineData(600, 150)]
    [InlineData(60, 20_000)]
    public void AFaintPeakOnAWanderingBaselineIsFound(int width, int rows) =>
        NearTheNoise(
            0.1,
            2.2,
            rows,
            (random, _) =>
            {
                var (amount, level, tilt) = (random.Normal(), 5 * random.Normal(), 3 * random.Normal());
                var spectrum = Enumerable
                    .Range(0, width)
                    .Select(j => (double)j / width)
                    .Select(t => level + tilt * t + 0.05 * amount * Math.Exp(-100 * (t - 0.5) * (t - 0.5)) + 0.003 * random.Normal());
                return (spectrum, amount);
            }
        );

    [Fact]
    public void AYearAndItsSquareGiveTheParabola() =>
        NearTheNoise(0.3, 1.3, 35, (_, i) => ([1990 + i % 35, Math.Pow(1990 + i % 35, 2)], Math.Pow(i % 35 - 17, 2) / 30));

    [Theory]
    [InlineData(0.5)]
    [InlineData(0)]
    public void AMixWorksOnPricesInDollars(double ratio) =>
        NearTheNoise(
            3000,
            1.3,
            64,
            (random, _) =>
            {
                double[] x = [.. Enumerable.Range(0, 5).Select(_ => random.Next(2))];
                return (x, 200_000 + 20_000 * x.Sum());
            },
            options => options.L1Ratio = ratio
        );

    [Fact]
    public void HuberIgnoresPlaceholderLabels() =>
        NearTheNoise(
            0.3,
            1.25,
            200,
            (random, _) => Linear(random.Normals(5), 3, 1, 0.5, 0.3),
            change: table => table with { Loss = LossKind.Huber, Y = [.. table.Y.Select((y, i) => i % 20 == 0 ? 9999 : y)] }
        );

    [Fact]
    public void ATableThatWasAppendedTwiceGivesTheSameQuality() =>
        NearTheNoise(
            1,
            1.35,
            60,
            (random, _) => Linear(random.Normals(50), 1.5),
            change: table => table.Pick(Enumerable.Range(0, 120).Select(i => i % 60))
        );

    [Fact]
    public void SoDoesOneOfManyCategories() =>
        NearTheNoise(
            1,
            1.25,
            150,
            (random, _) =>
                Linear([.. OneHot(random.Next(2), 2), .. Enumerable.Range(0, 4).SelectMany(_ => OneHot(random.Next(25), 25))], 3),
            change: table => table.Pick(Enumerable.Range(0, 450).Select(i => i % 150)) with { IsSparse = true }
        );

    [Fact]
    public void RidgeComesNearItsBestLoss()
    {
        // With a prior of unit variance on the weights, the posterior mean is ridge regression with the noise's variance over n as l2.
        var random = new Random(1);
        var weights = random.Normals(60);
        var all = Rows(LossKind.Squared, 2100, _ => Linear(random.Normals(60), weights));
        all = all with { Y = [.. all.Y.Select(y => y + 4 * random.Normal())] };
        var (training, test) = (all.Slice(0, 100), all.Slice(100, 2000));
        var report = training.Fit(options => options.L1Ratio = 0);
        var bayes = training.Solve(options => (options.L1Regularization, options.L2Regularization) = (0, 16.0 / 100));

        Assert.True(report is { Converged: true, L1Regularization: 0, L2Regularization: > 0, Coefficients.Count: 60 });
        Assert.InRange(Naive.MeanLoss(test, report), 0, 1.1 * Naive.MeanLoss(test, bayes));
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void VisitsOfOnePatientDoNotVouchForEachOther(bool hasKey)
    {
        double total = 0;
        for (var seed = 0; seed < 4; seed++)
        {
            var random = new Random(seed);
            var traits = Enumerable.Range(0, 550).Select(_ => random.Normals(41)).ToArray();

            // With a key, even visits whose features differ a little stay together.
            var all = Rows(
                LossKind.Squared,
                3300,
                i =>
                    (traits[i / 6][..40].Select(x => x + (hasKey ? 0.01 * random.Normal() : 0)), 1.5 * traits[i / 6][0] + traits[i / 6][40])
            );
            all = all with { Keys = [.. Enumerable.Range(0, 3300).Select(i => i / 6)] };
            total += Naive.MeanLoss(
                all.Slice(300, 3000),
                all.Slice(0, 300).Fit(options => options.SamplingKeyColumnName = hasKey ? "Key" : null)
            );
        }
        Assert.InRange(total / 4, 0.4, 1.45 * 0.5);
    }

    [Fact]
    public void ADriftingSeriesIsJudgedOnLaterRows()
    {
        double total = 0;
        for (var seed = 0; seed < 4; seed++)
        {
            var (random, state) = (new Random(seed), new double[31]);
            var all = Rows(
                LossKind.Squared,
                3300,
                _ =>
                {
                    state = [.. state.Select(last => 0.95 * last + 0.312 * random.Normal())];
                    return (state[..30], 2 * state[0] + state[30]);
                }
            ) with
            {
                Keys = [.. Enumerable.Range(0, 3300).Select(i => (double)i)],
            };
            var shuffled = all.Pick(Enumerable.Range(0, 300).OrderBy(_ => random.Next()));
            total += Naive.MeanLoss(all.Slice(300, 3000), shuffled.Fit(options => options.TimeColumnName = "Key"));
        }
        Assert.InRange(total / 4, 0.4, 1.6 * 0.5);
    }

    [Theory]
    [InlineData(false, false)]
    [InlineData(true, false)]
    [InlineData(false, true)]
    [InlineData(true, true)]
    public void ATableOfCountsGivesItsOdds(bool asShares, bool isCategory)
    {
        var random = new Random(2);
        double[] hits = [.. Enumerable.Range(0, 10).Select(dose => Enumerable.Range(0, 1000).Sum(_ => random.Outcome(-1.4 + 0.15 * dose)))];
        Table Doses(int count, Func<int, double> label) =>
            Rows(LossKind.Logistic, count, i => (isCategory ? OneHot(i % 10, 10) : [i % 10], label(i)));
        var table = asShares
            ? Doses(10, i => hits[i] / 1000) with
            {
                Weights = [.. hits.Select(_ => 1000.0)],
            }
            : Doses(20, i => i < 10 ? 1 : 0) with
            {
                Weights = [.. hits, .. hits.Select(hit => 1000 - hit)],
            };

        var truth = Doses(10, dose => Chance(-1.4 + 0.15 * dose));
        var report = table.Fit(options => options.ExampleWeightColumnName = "Weight");
        Assert.InRange(ShareOfGainLost(truth, report, row => truth.Y[row]), 0, 0.1);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void LevelsOfOneCategoryAreNoCopies(bool withAttributes)
    {
        var random = new Random(3);
        Table Levels(int count, Func<double, double> label) =>
            Rows(
                LossKind.Logistic,
                count,
                i =>
                    (
                        [.. OneHot(i % 5, 5), .. withAttributes ? new[] { Math.Sin(i % 5), Math.Cos(i % 5), i % 5 % 2 } : []],
                        label(i * 3 % 5 - 2)
                    )
            );
        var truth = Levels(5, Chance);
        Assert.InRange(ShareOfGainLost(truth, Levels(1000, random.Outcome).Fit(), row => truth.Y[row]), 0, 0.05);
    }

    [Theory]
    [InlineData(9, false, 0.35)]
    [InlineData(1, true, 0.35)]
    public void NeitherCopiedPositivesNorARefitFoolTheFolds(int copies, bool refit, double slack)
    {
        double total = 0;
        for (var seed = 0; seed < 4; seed++)
        {
            var random = new Random(seed);
            Table Draw(int count, int every) =>
                Rows(
                    LossKind.Logistic,
                    count,
                    i => (random.Normals(60).Select((x, j) => x + (i % every == 0 && j < 3 ? 1 : 0)), i % every == 0 ? 1 : 0)
                );
            var (table, test) = (refit ? Draw(150, 2) : Draw(400, 10), Draw(2000, 2));
            var copied = table.Pick(Enumerable.Range(0, table.Y.Length).SelectMany(i => Enumerable.Repeat(i, table.Y[i] > 0 ? copies : 1)));
            total += ShareOfGainLost(test, copied.Fit(options => options.Refit = refit), row => Chance(test.X[row][..3].Sum() - 1.5));
        }
        Assert.InRange(total / 4, 0, slack);
    }

    [Theory]
    [InlineData(PenaltySelection.MinimumLoss)]
    [InlineData(PenaltySelection.OneStandardError)]
    public void RareClaimsUseAllFoldsAndKeepTheirEffects(PenaltySelection rule)
    {
        var random = new Random(4);
        double[] effects = [0.3, -0.3, 0.25, 0.25, -0.25];
        var table = Rows(
            LossKind.Poisson,
            50_000,
            _ =>
            {
                var (x, margin) = Linear([.. Enumerable.Range(0, 30).Select(_ => random.Next(2))], effects);
                return (x, random.Poisson(Math.Exp(margin - 2.9)));
            }
        );
        var report = table.Fit(options => options.PenaltySelection = rule);
        Assert.Equal(5, report.Path.NumberOfFolds);
        Expect.Close([.. effects, .. new double[25]], report.Weights(), 0.15);
    }

    [Fact]
    public void ManyRowsWithFewPositivesUseAllFolds()
    {
        var random = new Random(5);
        var table = Rows(
            LossKind.Logistic,
            20_000,
            i => ([random.Normal() + (i % 50 == 0 ? 30 : 0), random.Normal()], i % 50 == 0 ? 1 : 0)
        );
        Assert.Equal(5, table.Fit().Path.NumberOfFolds);
    }

    [Fact]
    public void ASmallDifferenceOfTwoFeaturesIsFoundAfterTheValidatedLossHasRisen()
    {
        var random = new Random(6);
        var table = Rows(
            LossKind.Squared,
            4000,
            _ =>
            {
                var x = Enumerable.Range(0, 800).Select(_ => random.Normal()).ToArray();
                var difference = x[1];
                x[1] = x[0] + 0.01 * difference;
                return (x, difference + x[2] + 0.3 * random.Normal());
            }
        );
        Expect.Close([-100, 100, 1], table.Fit().Weights()[..3], 0.1);
    }

    private static (IEnumerable<double> X, double Y) Linear(double[] x, params double[] weights) =>
        (x, weights.Select((weight, j) => weight * x[j]).Sum());

    /// <summary>Over four draws, the squared error on new rows is within a factor of the noise's variance.</summary>
    private static void NearTheNoise(
        double noise,
        double factor,
        int rows,
        Func<Random, int, (IEnumerable<double>, double)> row,
        Action<ProxSqnOptionsBase> set = null,
        Func<Table, Table> change = null
    )
    {
        double total = 0;
        for (var seed = 0; seed < 4; seed++)
        {
            var random = new Random(seed);
            var all = Rows(LossKind.Squared, rows + 700, i => row(random, i));
            all = all with { Y = [.. all.Y.Select(y => y + noise * random.Normal())] };
            var report = (change?.Invoke(all.Slice(0, rows)) ?? all.Slice(0, rows)).Fit(set);
            Assert.True(report.Converged);
            total += 2 * Naive.MeanLoss(all.Slice(rows, 700), report);
        }
        Assert.InRange(total / 4 / (noise * noise), 0.9, factor);
    }

    /// <summary>How much of the true chances' gain over a constant the model gives away.</summary>
    private static double ShareOfGainLost(Table test, TrainingReport report, Func<int, double> chance)
    {
        double LossOf(Func<int, double> p) => test.Y.Select((y, row) => -y * Math.Log(p(row)) - (1 - y) * Math.Log(1 - p(row))).Average();
        var (best, mean) = (LossOf(chance), test.Y.Average());
        return (Naive.MeanLoss(test, report) - best) / (LossOf(_ => mean) - best);
    }
}
