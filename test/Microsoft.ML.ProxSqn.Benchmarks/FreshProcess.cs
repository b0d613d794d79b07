using System.Diagnostics;
using System.Text.Json;

namespace ProxSqn.Benchmarks;

/// <summary>One fit in a process of its own.</summary>
/// <param name="Seconds">The time of <c>Fit</c>, with its compilation.</param>
/// <param name="PeakBytes">The process's peak working set when the fit ended.</param>
/// <param name="Details">Further cells of its line in the table.</param>
internal sealed record Measurement(double Seconds, long PeakBytes, string Details)
{
    public string Cells => $"{Race.Time(Seconds)} | {PeakBytes / 1e6:N0} MB | {Details}";
}

/// <summary>Runs this program again for each measurement, as compilation and peak memory belong to a process.</summary>
internal static class FreshProcess
{
    private const int Runs = 3;

    /// <summary>A fit that takes longer is not repeated.</summary>
    private const double LongSeconds = 5;

    /// <summary>The run with the median time, or null if one overran the limit.</summary>
    public static Measurement? Measure(params string[] arguments)
    {
        var runs = new List<Measurement>();
        while (runs.Count < Runs && !runs.Exists(run => run.Seconds > LongSeconds))
        {
            if (Run([], arguments) is not { } output)
                return null;
            runs.Add(JsonSerializer.Deserialize<Measurement>(output)!);
        }
        return runs.OrderBy(run => run.Seconds).ElementAt(runs.Count / 2);
    }

    /// <summary>Runs it once, under a launcher if one is given. Gives what it printed, or null if it overran the limit.</summary>
    public static string? Run(string[] launcher, params string[] arguments)
    {
        string[] command = [.. launcher, "dotnet", typeof(FreshProcess).Assembly.Location, .. arguments];
        using var process = Process.Start(new ProcessStartInfo(command[0], command[1..]) { RedirectStandardOutput = true })!;
        if (!process.WaitForExit(Peers.Limit))
        {
            process.Kill(entireProcessTree: true);
            return null;
        }
        return process.ExitCode == 0
            ? process.StandardOutput.ReadToEnd()
            : throw new InvalidOperationException($"{string.Join(' ', arguments)} failed.");
    }

    /// <summary>In the fresh process: fits, and hands the measurement back.</summary>
    public static void Report<T>(Func<T> fit, Func<T, string> describe)
    {
        var watch = Stopwatch.StartNew();
        var model = fit();
        var (seconds, peak) = (watch.Elapsed.TotalSeconds, Process.GetCurrentProcess().PeakWorkingSet64);
        Console.WriteLine(JsonSerializer.Serialize(new Measurement(seconds, peak, describe(model))));
    }
}
