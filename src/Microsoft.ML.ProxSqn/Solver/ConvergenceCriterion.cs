using Microsoft.ML.Trainers.ProxSqn.Curvature;
using Microsoft.ML.Trainers.ProxSqn.Objective;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// Decides at each snapshot whether a solve is over, and keeps its history. A proof is tried only when it is likely to succeed.
/// </summary>
internal sealed class ConvergenceCriterion(
    Goal goal,
    double nullObjective,
    Certificate certificate,
    HessianSchedule schedule,
    Action<StageRecord>? observe
)
{
    /// <summary>Stages in a row without any gain after which a solve has stalled.</summary>
    private const int MostIdleStages = 12;

    private int _stage = -1;
    private double _lastObjective;
    private double _lastViolation;
    private double _estimate;

    // By how much the last failed proof's gap exceeded what the estimate led one to expect.
    private double _gapPerEstimate = 1;
    private int _failedProofs;

    // Stages in a row that did not lower P, and those of them that were accepted and still left the violations as they were.
    private int _idle;
    private int _flat;

    public Termination Termination { get; private set; }

    public bool AimsAtProof => goal.IsProved;

    public List<StageRecord> History { get; } = [];

    /// <summary>A change in P that rounding alone could cause.</summary>
    public double Noise => 1e-14 * nullObjective;

    /// <summary>The proved bound on the snapshot's error, or null if there is none.</summary>
    public double? Gap(Snapshot snapshot) =>
        goal.IsProved && certificate.Exists ? Math.Max(0, snapshot.Objective - certificate.LowerBound) / nullObjective : null;

    public bool IsDone(Snapshot snapshot)
    {
        Estimate(snapshot);
        var hasStalled = _flat >= 3 || _idle >= MostIdleStages;
        var isLast = hasStalled || _stage >= goal.MostStages;
        var isMet = goal.IsProved
            ? IsProved(snapshot, isLast)
            : _estimate <= goal.Tolerance * snapshot.Objective || IsNearlyStationary(snapshot);
        Termination =
            isMet ? Termination.Converged
            : hasStalled ? Termination.Stalled
            : Termination.OutOfStages;
        if (_stage > 0 && goal.IsProved)
            Record(snapshot);
        return isMet || isLast;
    }

    /// <summary>
    /// Estimates P − P*. The error is about proportional to the squared violations, and the last stage's gain tells the proportion.
    /// Before there is one, the mean curvature stands in.
    /// </summary>
    private void Estimate(Snapshot snapshot)
    {
        var (objective, violation) = (snapshot.Objective, snapshot.Violations.Total);
        var gain = _lastObjective - objective;
        if (++_stage > 0)
        {
            var wasRefused = gain == 0 && violation == _lastViolation && _estimate > Noise;
            (_idle, _flat) =
                gain > Noise ? (0, 0)
                : wasRefused ? (_idle + 1, _flat)
                : (_idle + 1, _flat + (violation > 0.1 * _lastViolation || violation == 0 ? 1 : 0));
        }
        if (_stage == 0 || violation == 0)
            _estimate = violation == 0 ? 0 : violation * snapshot.Set.Problem.Loss.Outputs / (2 * snapshot.MeanCurvature);
        else if (violation != _lastViolation)
            _estimate = Math.Max(gain, 0) * violation / Math.Max(_lastViolation - violation, 0.1 * _lastViolation);
        _estimate = Math.Min(_estimate, objective);
        (_lastObjective, _lastViolation) = (objective, violation);
    }

    private bool IsNearlyStationary(Snapshot snapshot)
    {
        if (goal.RelativeResidual is not { } share)
            return false;

        double slopes = 0;
        for (var i = 0; i < snapshot.Point.Length; i++)
            slopes += snapshot.Point[i] == 0 ? 0 : snapshot.Gradient[i] * snapshot.Gradient[i];
        return snapshot.Violations.Total <= share * share * slopes;
    }

    private bool IsProved(Snapshot snapshot, bool isLast)
    {
        var budget = goal.Tolerance * nullObjective;
        if (certificate.HoldsAsItIs(snapshot, budget, insist: isLast))
            return true;
        var expected = _estimate * certificate.Looseness;
        if (!isLast && expected * _gapPerEstimate > budget)
        {
            _gapPerEstimate = Math.Max(1, 0.8 * _gapPerEstimate);
            return false;
        }

        var attempt = certificate.Attempt(snapshot, budget, insist: isLast);
        if (attempt.Holds)
            return true;

        // A proof that should have held may only need one more stage. If it fails again, the Hessian is to blame.
        if (attempt.ReachableGap > budget)
            _gapPerEstimate = Math.Clamp(attempt.ReachableGap / (expected + Noise), 1, 1e3);
        else if (++_failedProofs > 1)
            schedule.NoteFailure();
        return false;
    }

    private void Record(Snapshot snapshot)
    {
        var set = snapshot.Set;

        var gap = Gap(snapshot);
        History.Add(
            new StageRecord(
                _stage,
                set.Penalty,
                snapshot.Objective,
                gap,
                Math.Min(_estimate / nullObjective, gap ?? 1),
                set.Problem.Work.AllRows,
                set.NonZeros(snapshot.Point)
            )
        );
        observe?.Invoke(History[^1]);
    }
}
