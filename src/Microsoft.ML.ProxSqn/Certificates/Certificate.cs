using System.Diagnostics;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Certificates;

/// <summary>
/// Proves a snapshot close to optimal by a lower bound on P*. The snapshot's own slopes give a gap of about the root of the
/// error; corrected by a Newton step (see <see cref="DualCorrection"/>), they give a small multiple of the error itself.
/// </summary>
/// <param name="penalty">The penalty.</param>
/// <param name="loss">The loss.</param>
/// <param name="schedule">Where the Hessian for that step comes from.</param>
/// <param name="budget">The gap to reach, in the objective's units.</param>
/// <param name="typical">The size of a row's slope and of its curvature under the null model.</param>
internal sealed class Certificate(
    Penalty penalty,
    Loss loss,
    HessianSchedule schedule,
    double budget,
    (double Slope, double Curvature) typical
)
{
    /// <summary>
    /// An unpenalized coordinate's equation counts as met within this share of the typical slope. A penalty below that counts as none,
    /// which only lowers the bound.
    /// </summary>
    private const double Rounding = 1e-11;

    /// <summary>Each round mends what the matrix's errors left, for as long as it cuts the residual to this share.</summary>
    private const double Contraction = 0.7;

    /// <summary>The same for a first attempt on a sample of rows in memory. One more stage is cheap there, and leaves far less to mend.</summary>
    private const double QuickContraction = 0.3;

    private const int MostRounds = 30;

    /// <summary>The share of the budget that the Newton decrement must fall to, where it stands in for a gap.</summary>
    private const double DecrementShare = 0.01;

    /// <summary>The shares of its residual that a solve leaves: to see whether a proof is in reach, and for the decrement.</summary>
    private const double Glance = 1e-2,
        ForDecrement = 1e-10;

    /// <summary>The share of the budget that is spent on aiming inside the feasible set, and the most that the penalty is weakened by.</summary>
    private const double AimingShare = 0.25,
        MostWeakening = 0.01;

    /// <summary>What a failed attempt taught fades by this factor with each stage, and counts for no more than this.</summary>
    private const double Fading = 0.8,
        MostGapPerEstimate = 1e3;

    private readonly Penalty _penalty = penalty.Without(Rounding * typical.Slope, Rounding * typical.Curvature);
    private readonly Stopwatch _clock = new();

    // The best bound so far. θ = 0 is always feasible, and gives 0.
    private double _lowerBound;

    // By how much the last failed attempt's gap exceeded what the estimate led one to expect.
    private double _gapPerEstimate = 1;
    private int _failures;

    public double Budget => budget;

    /// <summary>The time spent on proofs so far.</summary>
    public TimeSpan Elapsed => _clock.Elapsed;

    /// <summary>Whether there is a gap to report. If not, the solve stops on the Newton decrement.</summary>
    private bool Exists { get; } = penalty.HasConjugate && loss.HasConjugate;

    /// <summary>About how many times the error an attempt needs to find within its budget.</summary>
    private double Looseness => Exists ? schedule.Inflation : 1 / DecrementShare;

    /// <summary>The proved bound on a snapshot's error so far, or null if there is none.</summary>
    public double? Gap(Snapshot snapshot) => Exists ? Math.Max(0, snapshot.RealObjective - _lowerBound) : null;

    /// <summary>Whether the snapshot is within the budget. The costly attempt is made only if its estimated error promises success, or on demand.</summary>
    /// <param name="snapshot">The snapshot.</param>
    /// <param name="estimate">Its estimated error, or null if only the biases are to be corrected.</param>
    /// <param name="insist">Whether this is the last chance.</param>
    public bool Holds(Snapshot snapshot, double? estimate, bool insist)
    {
        _clock.Start();
        var holds =
            HoldsAsItIs(snapshot, insist)
            || (estimate is null && !insist ? HoldsIfBalanced(snapshot) : HoldsIfCorrected(snapshot, (estimate ?? 0) * Looseness, insist));
        _clock.Stop();
        return holds;
    }

    /// <summary>Tries the snapshot's own slopes, which costs next to nothing unless many coordinates are still to enter.</summary>
    private bool HoldsAsItIs(Snapshot snapshot, bool insist)
    {
        var violations = snapshot.Violations;
        if (Exists && (insist || violations.Outside <= violations.Inside || violations.Candidates.Count <= snapshot.Set.Count))
            Raise(DualBound.At(snapshot.Under(_penalty), snapshot.Sums, violations.Candidates, 0, Rounding * typical.Slope));
        return snapshot.RealObjective - _lowerBound <= budget * (Exists ? 1 : DecrementShare);
    }

    private bool HoldsIfBalanced(Snapshot snapshot)
    {
        var view = snapshot.Under(_penalty);
        if (Exists && BiasBalance.Suits(view, schedule.Samples) && OnlyLacksBalance(view, view.Sums, view.Violations.Candidates, 0))
            Raise(BiasBalance.Bound(view, Rounding * typical.Slope));
        return Gap(snapshot) <= budget;
    }

    private bool HoldsIfCorrected(Snapshot snapshot, double expectedGap, bool insist)
    {
        if (!insist && expectedGap * _gapPerEstimate > budget)
        {
            _gapPerEstimate = Math.Max(1, Fading * _gapPerEstimate);
            return false;
        }

        // A proof that should have held may only need one more stage. If it fails again, the Hessian is to blame.
        var (view, model) = schedule.ForProof(snapshot);
        var (holds, reachable) = Attempt(view.Under(_penalty), model, insist);
        if (reachable > budget)
            _gapPerEstimate = Math.Clamp(reachable / expectedGap, 1, MostGapPerEstimate);
        else if (!holds && ++_failures > 1)
            schedule.NoteFailure();
        return holds && !(Gap(snapshot) > budget);
    }

    /// <summary>
    /// Tries the corrected slopes. It gives up early if the snapshot is not good enough, unless told to insist on the best bound.
    /// It also tells the gap that it would have reached had the correction been exact.
    /// </summary>
    private (bool Holds, double ReachableGap) Attempt(Snapshot snapshot, QuadraticModel model, bool insist)
    {
        using var metric = model.ForProof();
        var price = Exists ? AimingShare * budget : 0;
        using var step = new DualStep(snapshot, metric, MostWeakening / schedule.Inflation, price);

        if (Exists && OnlyLacksBalance(snapshot, snapshot.Sums, snapshot.Violations.Candidates, 0))
            return Correct(snapshot, model, step, insist, isBalancing: true);

        // A decrement on the working set says nothing of what is outside it.
        var beyond = Exists || snapshot.Violations.Outside == 0 ? 0 : snapshot.Violations.Outside / (2 * snapshot.MeanCurvature);
        var reachable = (step.Decrement(Exists ? Glance : ForDecrement) + beyond) * Looseness + snapshot.SmoothingGap;
        return !Exists ? (reachable <= budget, reachable)
            : reachable > budget && !insist ? (false, reachable)
            : Correct(snapshot, model, step, insist, isBalancing: false);
    }

    /// <summary>Whether only the unpenalized coordinates' equations are left to meet. The others are then best left where they are.</summary>
    private bool OnlyLacksBalance(Snapshot snapshot, Rented<double> sums, List<Candidate> outside, double fenchelGap) =>
        snapshot.RealObjective - DualBound.At(snapshot, sums, outside, fenchelGap, double.PositiveInfinity) <= budget;

    /// <summary>Each round moves the dual point by the step, and leaves the next what the matrix's errors kept it from doing.</summary>
    private (bool Holds, double ReachableGap) Correct(Snapshot snapshot, QuadraticModel model, DualStep step, bool insist, bool isBalancing)
    {
        using IDualPoint correction =
            loss is ICoupledLoss ? new SlopesAhead(snapshot, step.Metric) : new DualCorrection(snapshot, model.Sample);
        var isStageCheap = _failures == 0 && schedule.Inflation > 1 && snapshot.Set.Problem.Source.Policy.HasRandomAccess;
        var (reachable, contraction) = (0.0, isStageCheap ? QuickContraction : Contraction);
        for (var round = 0; round < MostRounds; round++)
        {
            var residual = step.Residual;
            if (!isBalancing)
                step.Solve(model.Precision, insist ? double.PositiveInfinity : budget);
            step.PolishUnpenalized();
            correction.MoveTo(step.Total);
            var outside = Screening.Outside(snapshot.Set, correction.Sums, least: 1);
            Raise(DualBound.At(snapshot, correction.Sums, outside, correction.FenchelGap, Rounding * typical.Slope));
            if (snapshot.RealObjective - _lowerBound <= budget)
                return (true, 0);

            isBalancing = OnlyLacksBalance(snapshot, correction.Sums, outside, correction.FenchelGap);
            reachable = snapshot.SmoothingGap + correction.FenchelGap + step.ExpectedGap();
            if (!isBalancing && reachable > budget)
                break;
            step.Restart(snapshot.Set.Slopes(correction.Sums));
            if (!isBalancing && round > 0 && !(step.Residual < contraction * residual) && !insist)
                break;
        }
        return (false, reachable);
    }

    private void Raise(double bound)
    {
        if (bound > _lowerBound)
            _lowerBound = bound;
    }
}
