using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>
/// Fits with a given penalty on two threads and on one. The serial share is the work done while one of the two was idle, as virtual
/// cores may slow each other down, which Amdahl's law would take for serial work.
/// </summary>
internal static class LargeSupports
{
    public const string ChildCommand = "support";
    public static readonly string[] Standard = ["fashion10:softmax:0.0003:0.0001"];

    public static void Run(IEnumerable<string> problems)
    {
        Console.WriteLine(
            "\n| data | time | peak memory | weights | curvature | one thread | serial share |\n|---|---|---|---|---|---|---|"
        );
        foreach (var problem in problems)
        {
            Console.WriteLine(
                (FreshProcess.Measure(ChildCommand, problem, "2"), FreshProcess.Measure(ChildCommand, problem, "1")) is ({ } two, { } one)
                    ? $"| {DataFiles.Title(problem)} | {two.Cells} | {Race.Time(one.Seconds)} | {Math.Clamp(2 * two.Seconds / two.ProcessorSeconds - 1, 0, 1):0%} |"
                    : $"| {DataFiles.Title(problem)} | over {Race.Time(Peers.Limit.TotalSeconds)} | | | | | |"
            );
        }
    }

    /// <summary>A fit at a loose tolerance on a tenth of the rows comes first, as compiling would count as serial work.</summary>
    public static void RunChild(string text, string threads)
    {
        var problem = Problem.Parse(text);
        problem.Where(i => i % 10 == 0).Fit(options => options.Tolerance = 1e-2);
        FreshProcess.Report(
            () => problem.Fit(options => options.NumberOfThreads = int.Parse(threads, CultureInfo.InvariantCulture)),
            report =>
                report.Converged
                    ? $"{report.Coefficients.Count:N0} | {report.Curvature}"
                    : throw new InvalidOperationException(report.ToString())
        );
    }
}
