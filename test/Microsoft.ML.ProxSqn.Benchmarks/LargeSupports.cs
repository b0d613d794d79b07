using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>Fits with a given penalty and very many weights, on two threads and on one.</summary>
internal static class LargeSupports
{
    public const string ChildCommand = "support";
    public static readonly string[] Standard = ["fashion10:softmax:0.0003:0.0001"];

    public static void Run(IEnumerable<string> problems)
    {
        using var table = new Table(
            "supports",
            "data",
            "time",
            "peak memory",
            "weights",
            "curvature",
            "of it proving",
            "one thread",
            "gain from the second"
        );
        foreach (var problem in problems)
        {
            table.Add(
                DataFiles.Title(problem),
                (FreshProcess.Measure(ChildCommand, problem, "2"), FreshProcess.Measure(ChildCommand, problem, "1")) is ({ } two, { } one)
                    ? $"{two.Cells} | {Race.Time(one.Seconds)} | {one.Seconds / two.Seconds:F2}×"
                    : $"over {Race.Time(Peers.Limit.TotalSeconds)} | | | | | |"
            );
        }
    }

    /// <summary>A fit at a loose tolerance on a tenth of the rows comes first, to compile the code.</summary>
    public static void RunChild(string text, string threads)
    {
        var problem = Problem.Parse(text);
        problem.Where(i => i % 10 == 0).Fit(options => options.Tolerance = 1e-2);
        FreshProcess.Report(
            () => problem.Fit(options => options.NumberOfThreads = int.Parse(threads, CultureInfo.InvariantCulture)),
            report =>
                report.Converged
                    ? $"{report.Coefficients.Count:N0} | {report.Curvature} | {Race.Share(report, report.Times.Proving)}"
                    : throw new InvalidOperationException(report.ToString())
        );
    }
}
