using System.Diagnostics;
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>Fits whose memory is looked at from the process's side. Their rows take 800 bytes each, and are made as they are read.</summary>
internal static class Footprints
{
    private const int Width = 200;

    /// <summary>Six fits that are all reading before any goes on. Each alone would keep its rows in half of a 512 MB heap.</summary>
    public static string Together()
    {
        using var reading = new Barrier(6);
        var fits = Enumerable
            .Range(0, reading.ParticipantCount)
            .Select(_ => Task.Factory.StartNew(() => Fit(150_000, reading), TaskCreationOptions.LongRunning))
            .ToList();
        var reports = fits.ConvertAll(fit => fit.Result);
        return $"{reports.All(report => report.Converged)} {reports.Count(report => report.RowStorage == RowStorage.TemporaryFile)} {Peak()}";
    }

    /// <summary>The megabytes that a fit adds to the working set at its peak, and that are left once they stop mattering.</summary>
    public static string Release()
    {
        const long Little = 80 << 20;
        var before = Environment.WorkingSet;
        var storage = Fit(400_000).RowStorage;
        SpinWait.SpinUntil(() => Environment.WorkingSet - before < Little, TimeSpan.FromMinutes(1));
        return $"{storage} {Peak() - (before >> 20)} {(Environment.WorkingSet - before) >> 20}";
    }

    public static string Gigabyte()
    {
        var report = Fit(1_350_000);
        return $"{report.Converged} {report.RowStorage} {Peak()}";
    }

    private static long Peak() => Process.GetCurrentProcess().PeakWorkingSet64 >> 20;

    private static TrainingReport Fit(int rows, Barrier? reading = null)
    {
        var context = new MLContext(seed: 1);
        return context
            .Regression.Trainers.ProxSqn(l1Regularization: 0.01)
            .Fit(context.Data.LoadFromEnumerable(Rows(rows, reading)))
            .GetTrainingReport();
    }

    private static IEnumerable<WideRow> Rows(int count, Barrier? reading)
    {
        reading?.SignalAndWait();
        var (random, row) = (new Random(3), new WideRow());
        var noise = Enumerable.Range(0, 1 << 16).Select(_ => random.NextSingle()).ToArray();
        for (var i = 0; i < count; i++)
        {
            noise.AsSpan(random.Next(noise.Length - Width), Width).CopyTo(row.Features);
            row.Label = row.Features[0] - 2 * row.Features[7] + random.NextSingle();
            yield return row;
        }
    }

    private sealed class WideRow
    {
        public float Label { get; set; }

        [VectorType(Width)]
        public float[] Features { get; set; } = new float[Width];
    }
}
