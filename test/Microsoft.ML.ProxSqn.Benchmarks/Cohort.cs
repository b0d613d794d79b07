using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace ProxSqn.Benchmarks;

/// <summary>Times to an event for the benchmarks. A label is the time, and is negative if the row was censored then.</summary>
internal static class Cohort
{
    private const int Rows = 20_000,
        Width = 50,
        Signals = 10;

    /// <summary>Correlated features, of which ten set the hazard. Times are whole days, and about half of the rows are censored.</summary>
    public static (VBuffer<float>[] Rows, float[] Labels) Simulate()
    {
        var (random, rows, labels) = (new Random(1), new VBuffer<float>[Rows], new float[Rows]);
        for (var i = 0; i < Rows; i++)
        {
            var shared = Normal();
            float[] x = [.. Enumerable.Range(0, Width).Select(_ => (float)(Normal() + shared))];
            var hazard = Math.Exp(x.Take(Signals).Select((value, j) => value * Math.Pow(-0.8, j)).Sum()) / 1000;
            var (time, seen) = (-Math.Log(1 - random.NextDouble()) / hazard, 2000 * random.NextDouble());
            (rows[i], labels[i]) = (new(Width, x), (float)Math.CopySign(1 + Math.Floor(Math.Min(time, seen)), seen - time));
        }
        return (rows, labels);

        double Normal() => Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(Math.Tau * random.NextDouble());
    }

    public static IDataView View(MLContext context, VBuffer<float>[] rows, float[] labels)
    {
        var schema = SchemaDefinition.Create(typeof(Row));
        schema["Features"].ColumnType = new VectorDataViewType(NumberDataViewType.Single, rows[0].Length);
        return context.Data.LoadFromEnumerable(Reuse(), schema);

        IEnumerable<Row> Reuse()
        {
            var row = new Row();
            for (var i = 0; i < rows.Length; i++)
            {
                (row.Label, row.Event, row.Features) = (Math.Abs(labels[i]), labels[i] > 0, rows[i]);
                yield return row;
            }
        }
    }

    /// <summary>The summed loss with Breslow's ties, which are glmnet's.</summary>
    public static double Loss(double[] margins, float[] labels)
    {
        var (top, atRisk, total) = (margins.Max(), 0.0, 0.0);
        foreach (var tied in Enumerable.Range(0, labels.Length).GroupBy(i => Math.Abs(labels[i])).OrderByDescending(rows => rows.Key))
        {
            atRisk += tied.Sum(i => Math.Exp(margins[i] - top));
            total += tied.Where(i => labels[i] > 0).Sum(i => Math.Log(atRisk) + top - margins[i]);
        }
        return total;
    }

    private sealed class Row
    {
        public float Label;
        public bool Event;
        public VBuffer<float> Features;
    }
}
