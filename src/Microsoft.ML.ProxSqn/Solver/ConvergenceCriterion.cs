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
    /// <summary>A solve has stalled after so many stages in a row without a gain.</summary>
    private const int MostIdleStages = 12;

    /// <summary>A stage is taken to cut the error by at least this share.</summary>
    private const double LeastProgress = 0.1;

    /// <summary>What a failed proof taught fades by this factor with each stage, and counts for no more than this.</summary>
    private const double Fading = 0.8,
        MostGapPerEstimate = 1e3;

    /// <summary>The share of a proof's budget that smoothing may take.</summary>
    private const double SmoothingShare = 0.5;

    /// <summary>A smoothed loss is narrowed once its own error is down to this share of the gap that it leaves.</summary>
    private const double CloseEnough = 0.3;

    /// <summary>The relative error of a sum of many rows' losses in double precision.</summary>
    private const double Rounding = 1e-14;

    private int _stage = -1;
    private bool _isAtStart = true;
    private double _lastObjective,
        _lastViolation,
        _estimate;

    // By how much the last failed proof's gap exceeded what the estimate led one to expect.
    private double _gapPerEstimate = 1;
    private int _failedProofs;
    private int _idle;

    public Termination Termination { get; private set; }

    /// <summary>Whether the present stages lead to a proof, rather than to a narrower loss or an estimate.</summary>
    public bool AimsAtProof { get; private set; }

    public List<StageRecord> History { get; } = [];

    /// <summary>A change in P that rounding alone could cause.</summary>
    public double Noise => Rounding * nullObjective;

    /// <summary>The proved bound on the snapshot's error, or null if there is none.</summary>
    public double? Gap(Snapshot snapshot) =>
        goal.IsProved && certificate.Exists ? Math.Max(0, snapshot.RealObjective - certificate.LowerBound) / nullObjective : null;

    /// <summary>Has the next snapshot judged as a start, as the loss has changed.</summary>
    public void Restart() => (_isAtStart, _idle, _stage) = (true, 0, _stage - 1);

    public bool IsDone(Snapshot snapshot)
    {
        var wasAtStart = _isAtStart;
        Estimate(snapshot);
        var hasStalled = _idle >= MostIdleStages;
        var isOutOfStages = _stage >= goal.MostStages;
        var isTooSmooth =
            snapshot.SmoothingGap
            > Math.Max(goal.IsProved ? SmoothingShare * goal.Tolerance * nullObjective : goal.Smoothing * snapshot.TypicalLoss, Noise);
        AimsAtProof = goal.IsProved && !isTooSmooth;

        // There is no use in solving a smoothed loss much more closely than it matches the real one.
        var narrows = isTooSmooth && !isOutOfStages && (hasStalled || (!wasAtStart && _estimate <= CloseEnough * snapshot.SmoothingGap));
        var isLast = !narrows && (hasStalled || isOutOfStages);
        var isMet =
            (!isTooSmooth || isLast)
            && (
                goal.IsProved
                    ? IsProved(snapshot, isLast)
                    : _estimate <= goal.Tolerance * snapshot.Objective || IsNearlyStationary(snapshot)
            );
        Termination =
            isMet ? Termination.Converged
            : narrows ? Termination.TooSmooth
            : hasStalled ? Termination.Stalled
            : Termination.OutOfStages;
        if (!wasAtStart && goal.IsProved)
            Record(snapshot);
        return isMet || isLast || narrows;
    }

    /// <summary>
    /// Estimates P − P*. The error is about proportional to the squared violations, and the last stage's gain tells the proportion.
    /// Before there is one, the mean curvature stands in.
    /// </summary>
    private void Estimate(Snapshot snapshot)
    {
        var (objective, violation) = (snapshot.Objective, snapshot.Violations.Total);
        var gain = _lastObjective - objective;
        if (!_isAtStart)
            _idle = gain > Noise ? 0 : _idle + 1;
        if (_isAtStart || violation == 0)
            _estimate = violation == 0 ? 0 : violation * snapshot.Set.Problem.Loss.Outputs / (2 * snapshot.MeanCurvature);
        else if (violation != _lastViolation)
            _estimate = Math.Max(gain, 0) * violation / Math.Max(_lastViolation - violation, LeastProgress * _lastViolation);
        _estimate = Math.Min(_estimate, objective);
        (_lastObjective, _lastViolation, _isAtStart, _stage) = (objective, violation, false, _stage + 1);
    }

    private bool IsNearlyStationary(Snapshot snapshot) =>
        goal.RelativeResidual is { } share && snapshot.Violations.Total <= share * share * snapshot.Violations.SupportSlopes;

    private bool IsProved(Snapshot snapshot, bool isLast)
    {
        var budget = goal.Tolerance * nullObjective;
        if (certificate.HoldsAsItIs(snapshot, budget, insist: isLast))
            return true;

        var expected = _estimate * certificate.Looseness;
        if (!isLast && expected * _gapPerEstimate > budget)
        {
            _gapPerEstimate = Math.Max(1, Fading * _gapPerEstimate);
            return false;
        }

        var attempt = certificate.Attempt(snapshot, budget, insist: isLast);
        if (attempt.Holds)
            return true;

        // A proof that should have held may only need one more stage. If it fails again, the Hessian is to blame.
        if (attempt.ReachableGap > budget)
            _gapPerEstimate = Math.Clamp(attempt.ReachableGap / (expected + Noise), 1, MostGapPerEstimate);
        else if (++_failedProofs > 1)
            schedule.NoteFailure();
        return false;
    }

    private void Record(Snapshot snapshot)
    {
        var (set, gap) = (snapshot.Set, Gap(snapshot));
        var error = Math.Min((_estimate + snapshot.SmoothingGap) / nullObjective, gap ?? 1);
        History.Add(
            new StageRecord(_stage, set.Penalty, snapshot.RealObjective, gap, error, set.Problem.Work.AllRows, set.NonZeros(snapshot.Point))
        );
        observe?.Invoke(History[^1]);
    }
}
