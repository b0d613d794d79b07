using System.Diagnostics;
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>One fit of all outputs beside a fit for each, on made-up rows with correlated features.</summary>
internal static class SeveralOutputs
{
    private const double L1 = 0.005;

    public static void Run()
    {
        using var table = new Table("outputs", "rows", "features", "label", "l1", "one fit", "a fit for each", "gain");
        foreach (
            var (count, width, outputs, areTags) in new[]
            {
                (50_000, 200, 10, false),
                (20_000, 1000, 10, false),
                (20_000, 100, 100, false),
                (50_000, 200, 10, true),
            }
        )
        {
            var (context, rows) = (new MLContext(seed: 1), Draw(count, width, outputs, areTags));
            var all = View(context, rows, width, new VectorDataViewType(NumberDataViewType.Single, outputs));
            var each = Enumerable
                .Range(0, outputs)
                .Select(k =>
                    View(
                        context,
                        Array.ConvertAll(rows, row => new Row<float>(row.Features, row.Label[k])),
                        width,
                        NumberDataViewType.Single
                    )
                )
                .ToList();
            foreach (var l1 in new double?[] { L1, null })
            {
                var (regression, binary) = (context.Regression.Trainers, context.BinaryClassification.Trainers);
                var (together, joint) = Time(
                    areTags ? binary.ProxSqnMultiLabel(l1Regularization: l1) : regression.ProxSqnMultiOutput(l1Regularization: l1),
                    [all]
                );
                var (apart, sum) = Time(
                    areTags ? binary.ProxSqnLogisticRegression(l1Regularization: l1) : regression.ProxSqn(l1Regularization: l1),
                    each
                );
                if (l1 is not null && Math.Abs(joint - sum) > 1e-4 * sum)
                    throw new InvalidOperationException($"The objectives differ: {joint} and {sum}.");
                table.Add(
                    $"{count:N0}",
                    $"{width:N0}",
                    $"{outputs} {(areTags ? "tags" : "outputs")}",
                    l1 is null ? "chosen" : $"{l1}",
                    Race.Time(together),
                    Race.Time(apart),
                    $"{apart / together:F1}×"
                );
            }
        }
    }

    /// <summary>The least time of three for fitting all these views, and the sum of their objectives.</summary>
    private static (double Seconds, double Objective) Time(IEstimator<ITransformer> trainer, List<IDataView> views) =>
        Enumerable
            .Range(0, 3)
            .Min(_ =>
            {
                var clock = Stopwatch.StartNew();
                var objective = views.Sum(view => trainer.Fit(view).GetTrainingReport().Objective);
                return (clock.Elapsed.TotalSeconds, objective);
            });

    /// <summary>Each output leans on twenty features.</summary>
    private static Row<float[]>[] Draw(int count, int width, int outputs, bool areTags)
    {
        var (random, rows) = (new Random(1), new Row<float[]>[count]);
        var effects = Enumerable
            .Range(0, outputs)
            .Select(_ => Enumerable.Range(0, 20).Select(_ => (Feature: random.Next(width), Weight: Noise() / 2)).ToArray())
            .ToArray();
        for (var i = 0; i < count; i++)
        {
            var x = new float[width];
            for (var j = 0; j < width; j++)
                x[j] = (float)(Noise() + (j == 0 ? 0 : x[j - 1] / 2));
            rows[i] = new(x, Array.ConvertAll(effects, own => Label(own.Sum(effect => effect.Weight * x[effect.Feature]))));
        }
        return rows;

        double Noise() => Math.Sqrt(12) * (random.NextDouble() - 0.5);

        float Label(double margin) =>
            !areTags ? (float)(margin + Noise())
            : random.NextDouble() < 1 / (1 + Math.Exp(2 - margin)) ? 1
            : 0;
    }

    private static IDataView View<TLabel>(MLContext context, Row<TLabel>[] rows, int width, DataViewType label)
    {
        var schema = SchemaDefinition.Create(typeof(Row<TLabel>));
        (schema["Features"].ColumnType, schema["Label"].ColumnType) = (new VectorDataViewType(NumberDataViewType.Single, width), label);
        return context.Data.LoadFromEnumerable(rows, schema);
    }

    private sealed record Row<TLabel>(float[] Features, TLabel Label);
}
