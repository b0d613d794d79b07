using System.Diagnostics;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>Shapes beside ML.NET's boosted trees and the linear default, with no option set and every fifth row held out.</summary>
internal static class Shapes
{
    public const string ChildCommand = "shape";

    /// <summary>Friedman's first function, at two sizes to show the growth.</summary>
    public static readonly string[] Standard = [Simulated + "50000", Simulated + "500000"];

    private const string Simulated = "friedman-";
    private const int SimulatedWidth = 20,
        TimedRows = 4000;

    public static void Run(IEnumerable<string> problems)
    {
        using var table = new Table("shapes", "data", "trainer", "time", "peak memory", "loss", "µs a row");
        foreach (var problem in problems)
        {
            foreach (
                var trainer in (string[])
                    ["linear", "shapes", .. problem.EndsWith("softmax", StringComparison.Ordinal) ? [] : (string[])["FastTree"], "LightGBM"]
            )
                table.Add(
                    DataFiles.Title(problem),
                    trainer,
                    FreshProcess.Measure(ChildCommand, problem, trainer)?.Cells ?? $"over {Race.Time(Peers.Limit.TotalSeconds)} | | |"
                );
        }
    }

    public static void RunChild(string name, string trainer)
    {
        var context = new MLContext(seed: 1);
        var problem = name.StartsWith(Simulated, StringComparison.Ordinal)
            ? Friedman(int.Parse(name[Simulated.Length..], null))
            : Problem.Parse(name + ":0");
        var (training, heldOut) = (problem.Where(i => i % 5 > 0), problem.Where(i => i % 5 == 0));
        var estimator = Trainer(context, problem.Loss, trainer);
        FreshProcess.Report(() => estimator.Fit(training.View(context)), model => Describe(context, model, heldOut));
    }

    /// <summary>The linear default needs its missing values replaced. The others take them as they are.</summary>
    private static IEstimator<ITransformer> Trainer(MLContext context, LossKind loss, string name)
    {
        var (regression, binary, classes) = (
            context.Regression.Trainers,
            context.BinaryClassification.Trainers,
            context.MulticlassClassification.Trainers
        );
        var replace = context.Transforms.ReplaceMissingValues(
            "Features",
            replacementMode: Microsoft.ML.Transforms.MissingValueReplacingEstimator.ReplacementMode.Mean
        );
        return (name, loss) switch
        {
            ("linear", LossKind.Squared) => replace.Append(regression.ProxSqn()),
            ("linear", LossKind.Poisson) => replace.Append(regression.ProxSqnPoissonRegression()),
            ("linear", LossKind.Logistic) => replace.Append(binary.ProxSqnLogisticRegression()),
            ("linear", _) => replace.Append(classes.ProxSqnMaximumEntropy()),
            ("shapes", LossKind.Squared) => regression.ProxSqn().WithShapes(),
            ("shapes", LossKind.Poisson) => regression.ProxSqnPoissonRegression().WithShapes(),
            ("shapes", LossKind.Logistic) => binary.ProxSqnLogisticRegression().WithShapes(),
            ("shapes", _) => classes.ProxSqnMaximumEntropy().WithShapes(),
            ("FastTree", LossKind.Squared) => regression.FastTree(),
            ("FastTree", LossKind.Poisson) => regression.FastTreeTweedie(),
            ("FastTree", _) => binary.FastTree(),
            (_, LossKind.Logistic) => binary.LightGbm(),
            (_, LossKind.Softmax) => classes.LightGbm(),
            _ => regression.LightGbm(),
        };
    }

    /// <summary>The held-out loss as a share of a constant model's, and the best time to score a row.</summary>
    private static string Describe(MLContext context, ITransformer model, Problem heldOut)
    {
        var (scored, labels) = (model.Transform(heldOut.View(context)), heldOut.Labels);
        var share = heldOut.Loss switch
        {
            LossKind.Logistic => 1 - context.BinaryClassification.Evaluate(scored).LogLossReduction,
            LossKind.Softmax => 1 - context.MulticlassClassification.Evaluate(scored).LogLossReduction,
            LossKind.Squared => 1 - context.Regression.Evaluate(scored).RSquared,
            _ => labels.Zip(scored.GetColumn<float>("Score"), Deviance(labels.Average() / 100)).Sum()
                / labels.Zip(Enumerable.Repeat(labels.Average(), labels.Length), Deviance(0)).Sum(),
        };
        var (few, seconds) = (model.Transform(heldOut.Where(i => i < TimedRows).View(context)), double.PositiveInfinity);
        for (var all = Stopwatch.StartNew(); all.Elapsed.TotalSeconds < 1;)
        {
            var watch = Stopwatch.StartNew();
            var rows = heldOut.Loss == LossKind.Softmax ? ScoreAll<VBuffer<float>>(few) : ScoreAll<float>(few);
            seconds = Math.Min(seconds, watch.Elapsed.TotalSeconds / rows);
        }
        return $"{share:F3} | {1e6 * seconds:F1}";

        // LightGBM's squared loss can predict a count below 0.
        static Func<float, float, double> Deviance(double least) =>
            (y, mean) => Math.Max(mean, least) - y + (y > 0 ? y * Math.Log(y / Math.Max(mean, least)) : 0);
    }

    /// <summary>On one thread, as a set of one cursor has none behind it.</summary>
    private static int ScoreAll<T>(IDataView scored)
    {
        using var cursor = scored.GetRowCursorSet([scored.Schema["Score"]], 1).Single();
        var (read, score, rows) = (cursor.GetGetter<T>(scored.Schema["Score"]), default(T)!, 0);
        for (; cursor.MoveNext(); rows++)
            read(ref score);
        return rows;
    }

    private static Problem Friedman(int count)
    {
        var random = new Random(1);
        float[][] rows =
        [
            .. Enumerable.Range(0, count).Select(_ => Enumerable.Range(0, SimulatedWidth).Select(_ => random.NextSingle()).ToArray()),
        ];
        var labels = Array.ConvertAll(
            rows,
            x =>
                10 * MathF.Sin(MathF.PI * x[0] * x[1])
                + 20 * (x[2] - 0.5f) * (x[2] - 0.5f)
                + 10 * x[3]
                + 5 * x[4]
                + MathF.Sqrt(12) * (random.NextSingle() - 0.5f)
        );
        return new Problem(
            Simulated + count,
            LossKind.Squared,
            Array.ConvertAll(rows, x => new VBuffer<float>(x.Length, x)),
            labels,
            true,
            0,
            0
        );
    }
}
