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
        using var table = new Table(
            "race",
            "problem",
            "rows × features",
            "ProxSqn",
            "of it reading",
            "fastest peer",
            "its time",
            "its error",
            "ratio"
        );
        ForEach(
            problems,
            problem => problem.Scaled(),
            (problem, scaled, file) =>
            {
                var exact = problem.Fit(options => options.Tolerance = 1e-10);
                var scaledOptimum = scaled.Fit(options => options.Tolerance = 1e-10).Objective;
                var (seconds, report) = Peers.Time(2.5, () => problem.Fit());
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
                var (peer, (theirs, error)) = results[0];
                if (report.Objective - exact.Objective > Target * exact.NullObjective)
                    throw new InvalidOperationException($"The fit missed the target. {report}");
                table.Add(
                    Title(problem),
                    $"{problem.Rows.Length:N0} × {problem.Width:N0}",
                    Time(seconds),
                    Share(report, report.Times.Reading),
                    peer,
                    double.IsInfinity(error) ? "no answer in time" : Time(theirs),
                    $"{Math.Max(error, 1e-10):0e0}",
                    $"{(error <= Target ? "" : "over ")}{Math.Min(theirs, Peers.Limit.TotalSeconds) / seconds:F1}×"
                );
            }
        );
    }

    /// <summary>The default, which chooses its penalty, beside cv.glmnet and beside one fit at the chosen penalty.</summary>
    public static void RunDefault(IEnumerable<string> problems)
    {
        using var table = new Table("default", "problem", "default", "of it choosing", "folds", "cv.glmnet", "ratio");
        var ratios = new List<double>();
        ForEach(
            problems,
            problem => problem,
            (given, _, file) =>
            {
                var problem = given with { Standardize = true, L2 = 0 };
                var (seconds, report) = Peers.Time(2, () => problem.Fit(options => options.L1Regularization = null));
                var peer = Peers.Glmnet(problem, file, "cv", 3 * Peers.Limit).FirstOrDefault()?.Seconds;
                var (time, over) = (peer ?? 3 * Peers.Limit.TotalSeconds, peer is null ? "over " : "");
                ratios.Add(time / seconds);
                table.Add(
                    Title(problem),
                    Time(seconds),
                    Share(report, report.Times.Choosing),
                    $"{report.Path!.NumberOfFolds}",
                    over + Time(time),
                    $"{over}{ratios[^1]:F0}×"
                );
            }
        );
        table.Add("geometric mean", "", "", "", "", $"{Math.Exp(ratios.Average(Math.Log)):F0}×");
    }

    /// <summary>A phase's share of a fit's time.</summary>
    public static string Share(TrainingReport report, TimeSpan phase) =>
        $"{phase / (report.Times.Reading + report.Times.Choosing + report.Times.Solving + report.Times.Proving):0%}";

    public static string Time(double seconds) => seconds < 1 ? $"{1000 * seconds:G3} ms" : $"{seconds:G3} s";

    public static string Title(Problem problem) => $"{problem.Name}, {problem.Loss.ToString().ToLowerInvariant()}";

    private static void ForEach(IEnumerable<string> problems, Func<Problem, Problem> forPeers, Action<Problem, Problem, string> run)
    {
        WarmUp();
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

    /// <summary>For a process's first seconds .NET is still optimizing, and small fits by ProxSqn or ML.NET take several times as long.</summary>
    public static void WarmUp()
    {
        var problem = Problem.Parse("breast-cancer:logistic:0.002:0.002");
        Peers.Time(
            3,
            () =>
                (
                    problem.Fit(options => options.L1Regularization = null),
                    Peers.Lbfgs(new MLContext(), problem, 1e-5f).Fit(problem.View(new MLContext()))
                )
        );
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
