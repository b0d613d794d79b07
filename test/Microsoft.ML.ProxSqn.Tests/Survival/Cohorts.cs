using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using CoxOptions = Microsoft.ML.Trainers.ProxSqn.ProxSqnCoxRegressionTrainer.Options;

namespace ProxSqn.Tests.Survival;

/// <summary>Tables whose label is a time, which is negative for a censored row. Their keys serve as strata.</summary>
internal static class Cohorts
{
    /// <summary>The sample data in whole months, with the weights and offsets of the reference answers.</summary>
    public static Table Veterans()
    {
        var lines = File.ReadAllLines(SampleData.PathOf("veterans")).Select(line => line.Split(',')).ToList();
        var rows = lines[1..];
        var cells = rows.Select(row => row[2]).Distinct().ToList();
        return new Table(
            LossKind.Squared,
            [.. rows.Select(row => row[3..].Select(Number).ToArray())],
            [.. rows.Select(row => Math.Ceiling(Number(row[0]) / 30.0) * (row[1] == "1" ? 1 : -1))]
        )
        {
            Names = lines[0][3..],
            Weights = [.. rows.Select((_, i) => 1.0 + i % 3)],
            Offsets = [.. rows.Select((_, i) => i % 5 / 10.0)],
            Keys = [.. rows.Select(row => (double)cells.IndexOf(row[2]))],
        };

        static float Number(string text) => float.Parse(text, CultureInfo.InvariantCulture);
    }

    /// <summary>Rows whose hazard follows a regression's label. Times are rounded up to multiples of <paramref name="grain"/>, if it is set.</summary>
    public static Table Timed(this Table table, Random random, double strength = 1, double grain = 0)
    {
        var mean = table.Y.Average();
        return table with
        {
            Y =
            [
                .. table.Y.Select(y =>
                {
                    var (time, seen) = (-Math.Log(1 - random.NextDouble()) * Math.Exp(strength * (mean - y)), 4 * random.NextDouble());
                    return Math.CopySign(grain > 0 ? Math.Ceiling(Math.Min(time, seen) / grain) : Math.Min(time, seen), seen - time);
                }),
            ],
        };
    }

    public static Table Random(int seed, int rows, int width, double grain = 0, int strata = 3, double density = 0.4)
    {
        var random = new Random(seed);
        return Table.Random(LossKind.Squared, seed, rows, width, density).Timed(random, 0.4, grain) with
        {
            Weights = [.. Enumerable.Range(0, rows).Select(_ => 0.2 + 2 * random.NextDouble())],
            Offsets = random.Normals(rows),
            Keys = [.. Enumerable.Range(0, rows).Select(i => (double)(i % strata))],
        };
    }

    public static IDataView SurvivalView(this Table table, MLContext context)
    {
        var signed = table.View(context);
        return context
            .Transforms.CustomMapping<SignedTime, Outcome>(
                (given, made) => (made.Label, made.Event) = (Math.Abs(given.Label), given.Label > 0),
                null
            )
            .Fit(signed)
            .Transform(signed);
    }

    public static ProxSqnCoxRegressionTrainer Trainer(Action<CoxOptions>? set = null)
    {
        var options = new CoxOptions();
        set?.Invoke(options);
        return new MLContext(seed: 1).Regression.Trainers.ProxSqnCoxRegression(options);
    }

    public static ITransformer CoxModel(this Table table, Action<CoxOptions>? set = null) =>
        Trainer(set).Fit(table.SurvivalView(new MLContext()));

    public static TrainingReport Cox(this Table table, Action<CoxOptions>? set = null) => table.CoxModel(set).GetTrainingReport();

    public static void UseAllColumns(this CoxOptions options) =>
        (options.StrataColumnName, options.ExampleWeightColumnName, options.OffsetColumnName) = ("Key", "Weight", "Offset");

    public static double[] Margins(this Table table, double[] weights) =>
        [.. table.X.Select((row, i) => table.Offsets[i] + row.Zip(weights, (x, w) => x * w).Sum())];

    /// <summary>The mean loss with all columns, straight from its definition.</summary>
    public static double NaiveLoss(this Table table, double[] weights, TieMethod ties = TieMethod.Efron)
    {
        var (z, all, total) = (table.Margins(weights), Enumerable.Range(0, table.Y.Length).ToList(), 0.0);
        foreach (var tied in all.Where(i => table.Y[i] > 0).GroupBy(i => (Stratum: table.Keys[i], Time: table.Y[i])))
        {
            var atRisk = all.FindAll(i => table.Keys[i] == tied.Key.Stratum && Math.Abs(table.Y[i]) >= tied.Key.Time);
            var (top, count, weight) = (atRisk.Max(i => z[i]), tied.Count(), tied.Average(i => table.Weights[i]));
            double Risk(IEnumerable<int> rows) => rows.Sum(i => table.Weights[i] * Math.Exp(z[i] - top));
            for (var gone = 0; gone < count; gone++)
                total +=
                    weight * Math.Log((Risk(atRisk) - (ties == TieMethod.Efron ? Risk(tied) * gone / count : 0)) / Math.Min(1, weight));
            total += tied.Sum(i => table.Weights[i] * (top - z[i]));
        }
        return total / table.Weights.Sum();
    }

    private class SignedTime
    {
        public double Label { get; set; }
    }

    private sealed class Outcome : SignedTime
    {
        public bool Event { get; set; }
    }
}
