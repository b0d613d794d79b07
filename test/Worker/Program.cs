// Fits that need a process of their own: under mpiexec, or under a limit on the heap or on files. Each prints one line a process.
using System.Globalization;
using System.Text;
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;
using Microsoft.Win32.SafeHandles;
using static System.FormattableString;

var context = new MLContext(seed: 1);
var line = args[0] switch
{
    "hashed" => Hashed(),
    "stream" => Stream(),
    "spill" => Spill(),
    "together" => Footprints.Together(),
    "release" => Footprints.Release(),
    "gigabyte" => Footprints.Gigabyte(),
    "binding" => Binding(),
    "exposure" => MissingExposure(),
    "start" => Lifetimes.Start(args.ElementAtOrDefault(1)),
    "join" => Lifetimes.Join(args[1]),
    "join-single" or "join-multiple" => Lifetimes.JoinAndChangeThreads(args[1], isAllowed: args[0] == "join-multiple"),
    "end-early" => Lifetimes.EndEarly(args[1]),
    "dispose" => Lifetimes.DisposeOnAnotherThread(args[1]),
    "sum-left" => Sums.AfterLeaving(int.Parse(args[1], CultureInfo.InvariantCulture)),
    "sum-astray" => Sums.OutOfStep(cluster => SmallFit(new() { Cluster = cluster })),
    "sum-bits" => Lifetimes.Outcome(() => Sums.Bits(args.ElementAtOrDefault(1))),
    _ => Ranks(args[0]),
};

// One raw write: Console would split a long line among other ranks' output, and send codes to Open MPI's terminal.
using var output = OperatingSystem.IsWindows()
    ? Console.OpenStandardOutput()
    : new FileStream(new SafeFileHandle(1, ownsHandle: false), FileAccess.Write, 0);
output.Write(Encoding.UTF8.GetBytes(line + "\n"));

// Rows sorted by label, in unequal shards. With four ranks, one has none.
string Ranks(string scenario)
{
    using var cluster = MpiCluster.Initialize();
    var isOdd = cluster.Rank == cluster.Size - 1;
    if (scenario == "leave" && isOdd)
        return "left";
    if (scenario == "crash" && isOdd)
        Environment.Exit(3);

    int[] cuts = cluster.Size switch
    {
        1 => [0, 20_000],
        2 => [0, 6_000, 20_000],
        3 => [0, 3_000, 12_000, 20_000],
        _ => [0, 3_000, 3_000, 12_000, 20_000],
    };
    using var cancellation = new CancellationTokenSource();
    var shard = Simulated(20_000)
        .OrderBy(row => row.Label)
        .Take(cuts[cluster.Rank]..cuts[cluster.Rank + 1])
        .Select(
            (row, i) =>
            {
                if (isOdd && i == 100 && scenario == "cancel")
                    cancellation.Cancel();
                return isOdd && i == 100 && scenario == "fail" ? throw new IOException("the disk is gone") : row;
            }
        );
    var options = new ProxSqnLogisticRegressionBinaryTrainer.Options
    {
        Cluster = scenario == "wrap" && isOdd ? new Wrapper(cluster) : cluster,
        L1Regularization = scenario == "disagree" && isOdd ? 0.5 : 0.002,
        MaximumMemoryInBytes = cluster.Rank == 0 ? 100_000 : null,
        NumberOfThreads = 1 + cluster.Rank % 2,
        CancellationToken = cancellation.Token,
    };
    try
    {
        var report = context
            .BinaryClassification.Trainers.ProxSqnLogisticRegression(options)
            .Fit(context.Data.LoadFromEnumerable(shard))
            .GetTrainingReport();
        return Invariant(
            $"{report.Converged} {report.Objective:R} {report.RowsUsed} {string.Join(',', report.Coefficients.Select(weight => Invariant($"{weight.Weight:R}")))}"
        );
    }
    catch (Exception error) when (error is InvalidOperationException or OperationCanceledException or IOException)
    {
        return $"{error.GetType().Name}: {error.Message}";
    }
}

// The warnings of a fit without NumberOfThreads, and of one with it.
string Binding()
{
    using var cluster = MpiCluster.Initialize();
    string Warnings(int? threads) => string.Concat(SmallFit(new() { Cluster = cluster, NumberOfThreads = threads }).Warnings);
    return $"[{Warnings(null)}] [{Warnings(1)}]";
}

// Only rank 0 has the exposure column.
string MissingExposure()
{
    using var cluster = MpiCluster.Initialize();
    var data = context.Data.LoadFromEnumerable(Simulated(100));
    var trainer = context.Regression.Trainers.ProxSqnPoissonRegression(new ProxSqnPoissonRegressionTrainer.Options { Cluster = cluster });
    try
    {
        var shard = context.Transforms.CopyColumns(cluster.Rank == 0 ? "Years" : "Months", "Label").Fit(data).Transform(data);
        trainer.WithExposure("Years").Fit(shard);
        return "fitted";
    }
    catch (Exception error) when (error is InvalidOperationException or ArgumentException)
    {
        return error.Message;
    }
}

string Spill()
{
    var report = SmallFit(new() { MaximumMemoryInBytes = 100_000 });
    return $"{report.Converged} {report.RowStorage} {string.Concat(report.Warnings)}";
}

TrainingReport SmallFit(ProxSqnLogisticRegressionBinaryTrainer.Options options)
{
    options.L1Regularization = 0.002;
    return context
        .BinaryClassification.Trainers.ProxSqnLogisticRegression(options)
        .Fit(context.Data.LoadFromEnumerable(Simulated(20_000)))
        .GetTrainingReport();
}

// 240 MB of rows that are made as they are read.
string Stream()
{
    var report = context
        .BinaryClassification.Trainers.ProxSqnLogisticRegression()
        .Fit(context.Data.LoadFromEnumerable(Simulated(2_000_000)))
        .GetTrainingReport();
    return $"{report.Converged} {report.RowStorage}";
}

// 20,000 short texts in 84 classes, hashed to 2²⁰ features. Most of their words occur once.
string Hashed()
{
    var random = new Random(1);
    var texts = Enumerable
        .Range(0, 20_000)
        .Select(i => new Text(
            i % 84,
            string.Join(
                ' ',
                Enumerable
                    .Range(0, 14)
                    .Select(word =>
                        word < 2 ? $"topic{i % 84}x{random.Next(12)}"
                        : word < 5 ? $"common{random.Next(300)}"
                        : $"rare{random.Next()}"
                    )
            )
        ))
        .ToList();
    var report = context
        .Transforms.Text.ProduceHashedWordBags("Features", "Words", numberOfBits: 20)
        .Append(context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 0.008))
        .Fit(context.Data.LoadFromEnumerable(texts))
        .GetTrainingReport();
    return $"{report.Converged} {report.FeatureCount} {report.Biases.Count} {report.Coefficients.Count >= 84 * 12}";
}

static IEnumerable<Row> Simulated(int count)
{
    var random = new Random(2);
    for (var i = 0; i < count; i++)
    {
        var features = new float[30];
        for (var j = 0; j < features.Length; j++)
            features[j] = random.NextSingle() * (j + 1);
        yield return new Row(random.NextDouble() < 1 / (1 + Math.Exp(features[1] - 2 * features[0] + 0.1 * features[20] - 1)), features);
    }
}

internal sealed record Row(bool Label, [property: VectorType(30)] float[] Features);

internal sealed record Text(int Label, string Words);
