using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Benchmarks;

/// <summary>MCP and SCAD beside the lasso, each choosing its own l1.</summary>
internal static class Concave
{
    public static void Run(IEnumerable<string> problems)
    {
        using var table = new Table("concave", "problem", "penalty", "time", "times the lasso's", "weights", "held-out loss");
        Race.WarmUp();
        foreach (var problem in problems.Select(Problem.Parse).Select(given => given with { Standardize = true, L2 = 0 }))
        {
            double? lasso = null;
            foreach (var shape in Enum.GetValues<PenaltyShape>())
            {
                var (seconds, report) = Peers.Time(
                    2,
                    () => problem.Fit(options => (options.L1Regularization, options.PenaltyShape) = (null, shape))
                );
                table.Add(
                    lasso is null ? Race.Title(problem) : "",
                    $"{shape}",
                    Race.Time(seconds),
                    $"{seconds / (lasso ??= seconds):F1}×",
                    $"{report.Coefficients.Count:N0}",
                    $"{report.ValidationLoss:G4}"
                );
            }
        }
    }
}
