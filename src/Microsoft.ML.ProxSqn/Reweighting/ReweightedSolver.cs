using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Reweighting;

/// <summary>
/// Finds a stationary point of a concave penalty by local linear approximation (Zou and Li): each round solves the weighted lasso that
/// touches the penalty at the last round's weights, and so lowers the objective. From the empty model, the first is the lasso itself.
/// </summary>
internal sealed class ReweightedSolver(ISolver inner) : ISolver
{
    /// <summary>
    /// The next round has another penalty anyway, so a round ends once its violations are down to this share of those that it began with,
    /// and to that share of l1.
    /// </summary>
    private const double Progress = 0.3,
        Loosest = 0.1;

    public Outcome Solve(Snapshot start, StoppingRule rule, StageLog log)
    {
        var (penalty, goal) = (start.Set.Penalty, rule.Goal);
        if (!Tangent.IsConcave(start.Set.Problem, penalty))
            return inner.Solve(start, rule, log);

        // An objective is off by about the square of its violations.
        var precision = goal.RelativeResidual ?? Math.Sqrt(goal.Tolerance);
        var forRounds = goal.IsProved ? rule with { Goal = goal with { Smoothing = goal.Tolerance / 2 } } : rule;
        var snapshot = Tangent.At(start, penalty);
        var violation = Violation(snapshot, rule);
        Outcome outcome;
        do
        {
            var target = Math.Max(precision, Math.Min(Loosest, Progress * violation));
            outcome = inner.Solve(snapshot, forRounds with { Suffices = reached => Violation(reached, rule) <= target }, log);
            violation = Violation(snapshot = Tangent.At(outcome.Last, penalty), rule);
        } while (outcome.Termination == Termination.Converged && violation > precision);

        // A fold is judged as it stands.
        var runaway = goal.RelativeResidual is null ? Separation.Columns(snapshot) : [];
        return new Outcome(snapshot, runaway.Length > 0 ? Termination.RanAway : outcome.Termination, outcome.Curvature)
        {
            Runaway = runaway,
        };
    }

    public void Dispose() => inner.Dispose();

    /// <summary>
    /// How far the optimality conditions are from holding, each as a share of its own l1: at most, or for a fold as a root mean square over
    /// the support. The loss's slopes are no measure here, as they vanish where the penalty is flat.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private static double Violation(Snapshot snapshot, StoppingRule rule)
    {
        var (set, columns) = (snapshot.Set, snapshot.Set.Penalty.Columns);
        var (rounding, largest, squares) = (Math.Sqrt(2 * snapshot.MeanCurvature * rule.Noise), 0.0, 0.0);
        for (var i = 0; i < set.Count; i++)
            Add(set.Columns[i], set.Regularizer.Terms[i].Descent(snapshot.Point[i], snapshot.Gradient[i]));
        foreach (var candidate in snapshot.Violations.Candidates)
            Add(columns.Layout.Split(candidate.Coordinate).Column, candidate.IsDuplicate ? 0 : Math.Sqrt(candidate.SquaredDistance));
        return rule.Goal.RelativeResidual is null ? largest : Math.Sqrt(squares / Math.Max(1, set.NonZeros(snapshot.Point)));

        void Add(int column, double descent)
        {
            if (descent <= rounding)
                return;

            // What has no l1 of its own goes by the least that there is.
            var threshold =
                column < columns.Count && columns.Threshold(column) is > 0 and var own ? own : Math.Min(1, columns.LeastThreshold);
            var share = (descent - rounding) / (set.Penalty.L1 * threshold);
            (largest, squares) = (Math.Max(largest, share), squares + share * share);
        }
    }
}
