using System.Diagnostics;
using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Benchmarks;

/// <summary>
/// Time and peak memory as simulated logistic data grows, in memory, streamed and on MPI. Each fit has a process of its own.
/// </summary>
internal static class Growth
{
    public const string ChildCommand = "grow";
    private const long Plenty = 8L << 30,
        Little = 32 << 20;

    public static void Run()
    {
        (int Rows, int Width, long Memory)[] shapes =
        [
            (200_000, 100, Plenty),
            (2_000_000, 100, Plenty),
            (200_000, 1000, Plenty),
            (500_000, 100, Little),
            (5_000_000, 100, Little),
        ];
        using (var table = new Table("growth", "rows × features", "rows' size", "where", "time", "passes", "peak memory"))
        {
            foreach (var (rows, width, memory) in shapes)
                table.Add(
                    $"{rows:N0} × {width:N0}",
                    $"{4.0 * rows * width / 1e6:N0} MB",
                    Start([], rows, width, memory, Environment.ProcessorCount)
                );
        }
        using var onMpi = new Table("mpi", "ranks", "threads a rank", "time", "passes", "peak memory a rank", "rounds", "sent by a rank");
        foreach (var (ranks, threads) in new[] { (1, 1), (1, 2), (2, 1) })
            onMpi.Add($"{ranks}", $"{threads}", Start(["mpiexec.mpich", "-n", $"{ranks}"], 2_000_000, 100, Plenty, threads));
    }

    /// <summary>
    /// Memory is counted from after a small fit, which loads and compiles the code. In memory, the time is the best of further fits.
    /// </summary>
    public static void RunChild(string[] shape)
    {
        var (rows, width, memory, threads) = ((int)Number(0), (int)Number(1), Number(2), (int)Number(3));
        using var cluster = Environment.GetEnvironmentVariable("PMI_SIZE") is null ? null : MpiCluster.Initialize();
        Fit(20_000, 100, Plenty, threads, null);
        GC.Collect(2, GCCollectionMode.Aggressive, blocking: true, compacting: true);
        var before = Environment.WorkingSet;
        var (seconds, report) = Peers.Time(0, () => Fit(rows, width, memory, threads, cluster));
        var peak = Process.GetCurrentProcess().PeakWorkingSet64 - before;
        if (memory == Plenty)
            seconds = Enumerable.Range(0, 3).Min(_ => Peers.Time(0, () => Fit(rows, width, memory, threads, cluster)).Seconds);

        var cells = $"{Race.Time(seconds)} | {report.Passes} | {peak / 1e6:N0} MB";
        if (cluster is not { Rank: > 0 })
            Console.Write(
                cluster is null
                    ? $"{report.RowStorage} | {cells}"
                    : $"{cells} | {report.CommunicationRounds} | {report.CommunicationBytes / 1e6:F1} MB"
            );

        long Number(int place) => long.Parse(shape[place], CultureInfo.InvariantCulture);
    }

    private static string Start(string[] launcher, int rows, int width, long memory, int threads) =>
        FreshProcess.Run(launcher, ChildCommand, $"{rows}", $"{width}", $"{memory}", $"{threads}") ?? "out of time";

    private static TrainingReport Fit(int rows, int width, long memory, int threads, MpiCluster? cluster)
    {
        var context = new MLContext(seed: 1);
        var options = new ProxSqnLogisticRegressionBinaryTrainer.Options
        {
            L1Regularization = 1e-3,
            MaximumMemoryInBytes = memory,
            Cluster = cluster,
            NumberOfThreads = threads,
        };
        var data = Problem.View(context, width, 2, Simulate(rows / (cluster?.Size ?? 1), width, cluster?.Rank ?? 0));
        var report = context.BinaryClassification.Trainers.ProxSqnLogisticRegression(options).Fit(data).GetTrainingReport();
        return report.Converged ? report : throw new InvalidOperationException(report.ToString());
    }

    /// <summary>
    /// Each row is a random stretch of one long smooth series, so rows cost next to nothing and neighboring features are correlated.
    /// </summary>
    private static IEnumerable<(bool, VBuffer<float>)> Simulate(int rows, int width, int shard)
    {
        var (random, series, row) = (new Random(1), new float[1 << 18], new float[width]);
        for (var i = 1; i < series.Length; i++)
            series[i] = 0.7f * series[i - 1] + random.NextSingle() - 0.5f;
        random = new Random(2 + shard);
        for (var i = 0; i < rows; i++)
        {
            series.AsSpan(random.Next(series.Length - width), width).CopyTo(row);
            var margin = 0f;
            for (var j = 0; j < 100; j += 10)
                margin += row[j] - row[j + 5];
            yield return (random.NextSingle() * (1 + MathF.Exp(-margin)) < 1, new VBuffer<float>(width, row));
        }
    }
}
