using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>
/// ProxSqn, from an IDataView of raw rows and with its default tolerance, against the peers at their loosest setting that is as
/// accurate.
/// </summary>
internal static class Race
{
    private const double Target = 1e-6;

    public static void Run(IEnumerable<string> problems)
    {
        Console.WriteLine(
            "\n| problem | rows × features | ProxSqn | one thread | peers | against the fastest |\n|---|---|---|---|---|---|"
        );
        ForEach(
            problems,
            problem => problem.Scaled(),
            (problem, scaled, file) =>
            {
                var exact = problem.Fit(options => options.Tolerance = 1e-10);
                var scaledOptimum = scaled.Fit(options => options.Tolerance = 1e-10).Objective;
                var (seconds, report) = Peers.Time(2.5, () => problem.Fit());
                var alone = Peers.Time(1, () => problem.Fit(options => options.NumberOfThreads = 1)).Seconds;
                var results = Peers
                    .For(scaled, file)
                    .Select(peer =>
                        (
                            peer.Name,
                            Result: Climb(peer.Ladder, attempt => (scaled.Objective(attempt.Model) - scaledOptimum) / exact.NullObjective)
                        )
                    )
                    .OrderBy(peer => Math.Max(peer.Result.Error, Target))
                    .ThenBy(peer => peer.Result.Seconds)
                    .DistinctBy(peer => peer.Name)
                    .ToList();
                var peers = string.Join("; ", results.Select(peer => $"{peer.Name} {Cell(peer.Result.Seconds, peer.Result.Error)}"));
                var ratio = results[0].Result.Error <= Target ? $"{results[0].Result.Seconds / seconds:F1}×" : "none got there";
                Console.WriteLine(
                    $"| {Title(problem)} | {problem.Rows.Length:N0} × {problem.Width:N0} | "
                        + $"{Cell(seconds, (report.Objective - exact.Objective) / exact.NullObjective)} | {Time(alone)} | {peers} | {ratio} |"
                );
            }
        );
    }

    /// <summary>The default, which chooses its penalty, beside cv.glmnet and beside one fit at the chosen penalty.</summary>
    public static void RunDefault(IEnumerable<string> problems)
    {
        Console.WriteLine("\n| problem | default | folds | cv.glmnet | against it | in fits at the chosen l1 |\n|---|---|---|---|---|---|");
        ForEach(
            problems,
            problem => problem,
            (given, _, file) =>
            {
                var problem = given with { Standardize = true, L2 = 0 };
                var (seconds, report) = Peers.Time(2, () => problem.Fit(options => options.L1Regularization = null));
                var single = Peers.Time(0.7, () => problem.Fit(options => options.L1Regularization = report.L1Regularization)).Seconds;
                var peer = Peers.Glmnet(problem, file, "cv", 3 * Peers.Limit).FirstOrDefault()?.Seconds;
                var against = peer is { } time ? $"{Time(time)} | {time / seconds:F0}×" : $"over {Time(3 * Peers.Limit.TotalSeconds)} | ";
                Console.WriteLine(
                    $"| {Title(problem)} | {Time(seconds)} | {report.Path!.NumberOfFolds} | {against} | {seconds / single:F1} |"
                );
            }
        );
    }

    public static string Time(double seconds) => seconds < 1 ? $"{1000 * seconds:G3} ms" : $"{seconds:G3} s";

    private static string Title(Problem problem) => $"{problem.Name}, {problem.Loss.ToString().ToLowerInvariant()}";

    private static string Cell(double seconds, double error) =>
        double.IsInfinity(error) ? "no answer in time" : $"{Time(seconds)} ({Math.Max(error, 1e-10):0e0})";

    private static void ForEach(IEnumerable<string> problems, Func<Problem, Problem> forPeers, Action<Problem, Problem, string> run)
    {
        foreach (var problem in problems.Select(Problem.Parse))
        {
            var (theirs, file) = (forPeers(problem), Path.GetTempFileName());
            try
            {
                theirs.Export(file);
                run(problem, theirs, file);
            }
            finally
            {
                File.Delete(file);
            }
        }
    }

    /// <summary>The first rung that meets the target, or else the most accurate.</summary>
    private static (double Seconds, double Error) Climb(IEnumerable<Attempt> ladder, Func<Attempt, double> errorOf)
    {
        var best = (Seconds: double.PositiveInfinity, Error: double.PositiveInfinity);
        foreach (var attempt in ladder)
        {
            if (errorOf(attempt) is var error && error < best.Error)
                best = (attempt.Seconds, error);
            if (best.Error <= Target)
                break;
        }
        return best;
    }
}
