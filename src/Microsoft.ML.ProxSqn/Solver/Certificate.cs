using Microsoft.ML.Trainers.ProxSqn.Curvature;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Steps;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// Proves a snapshot close to optimal by a lower bound on P*. The snapshot's own slopes give a gap of about the root of the
/// error; corrected by a Newton step (see <see cref="DualCorrection"/>), they give a small multiple of the error itself.
/// </summary>
/// <param name="penalty">The penalty.</param>
/// <param name="loss">The loss.</param>
/// <param name="schedule">Where the Hessian for that step comes from.</param>
/// <param name="typicalSlope">The size of a row's slope under the null model.</param>
internal sealed class Certificate(Penalty penalty, Loss loss, HessianSchedule schedule, double typicalSlope)
{
    /// <summary>An unpenalized coordinate's equation counts as met within this share of the typical slope.</summary>
    private const double Rounding = 1e-11;

    /// <summary>Each round mends what the matrix's errors left, for as long as it cuts the residual to this share.</summary>
    private const double Contraction = 0.1;

    private const int MostRounds = 10;

    /// <summary>A later round moves no weight by this many times the largest step so far.</summary>
    private const double RoomForSteps = 1e3;

    /// <summary>The share of the budget that the Newton decrement must fall to, where it stands in for a gap.</summary>
    private const double DecrementShare = 0.01;

    /// <summary>The shares of its residual that a solve leaves: to see whether a proof is in reach, for one, and for the decrement.</summary>
    private const double Glance = 1e-2,
        FirstRound = 1e-4,
        ForDecrement = 1e-10;

    /// <summary>The share of the budget that is spent on aiming inside the feasible set, and the most that the penalty is weakened by.</summary>
    private const double AimingShare = 0.25,
        MostWeakening = 0.01;

    /// <summary>Whether there is a gap to report. If not, the solve stops on the Newton decrement.</summary>
    public bool Exists { get; } = penalty.HasConjugate && loss.HasConjugate;

    /// <summary>The best bound so far. θ = 0 is always feasible, and gives 0.</summary>
    public double LowerBound { get; private set; }

    /// <summary>About how many times the error an attempt needs to find within its budget.</summary>
    public double Looseness => Exists ? schedule.Inflation : 1 / DecrementShare;

    /// <summary>Tries the snapshot's own slopes, which costs next to nothing unless many coordinates are still to enter.</summary>
    public bool HoldsAsItIs(Snapshot snapshot, double budget, bool insist)
    {
        if (
            Exists
            && (
                insist
                || snapshot.Violations.Outside <= snapshot.Violations.Inside
                || snapshot.Violations.Candidates.Count <= snapshot.Set.Count
            )
        )
            Raise(DualBound.At(snapshot, snapshot.Sums, snapshot.Violations.Candidates, 0, Rounding * typicalSlope));
        return snapshot.RealObjective - LowerBound <= budget * (Exists ? 1 : DecrementShare);
    }

    /// <summary>
    /// Tries the corrected slopes. It gives up early if the snapshot is not good enough, unless told to insist on the best bound.
    /// It also tells the gap that it would have reached had the correction been exact.
    /// </summary>
    public (bool Holds, double ReachableGap) Attempt(Snapshot snapshot, double budget, bool insist)
    {
        var model = schedule.ForProof(snapshot);
        using var metric = model.ForProof();
        var set = snapshot.Set;
        var (aim, target) = Exists ? AimInside(snapshot, metric, budget) : (set.Regularizer, 0);

        // A free coordinate's step may be below its value's last bit, as when the label is far from zero, so it starts from 0.
        var origin = new double[set.Count];
        for (var i = 0; i < origin.Length; i++)
            origin[i] = aim.Terms[i].IsFree && !aim.IsInBlock(i) ? 0 : snapshot.Point[i];

        var prox = NewProx(origin, snapshot.Gradient);
        try
        {
            prox.Refine(prox.FirstResidual * (Exists ? Glance : ForDecrement));
            // A decrement on the working set says nothing of what is outside it.
            var outside = Exists ? 0 : snapshot.Violations.Outside / (2 * snapshot.MeanCurvature);
            var reachable = (prox.Assess().Decrease + outside) * Looseness + snapshot.SmoothingGap;
            if (!Exists || (reachable > budget && !insist))
                return (!Exists && reachable <= budget, reachable);

            using var correction = new DualCorrection(snapshot, model.Sample);
            var step = new double[set.Count];
            for (var round = 0; round < MostRounds; round++)
            {
                // The next round mends what the matrix's rounding leaves, so there is no use in solving more closely than that.
                var residual = prox.FirstResidual;
                prox.Refine(Math.Max(round == 0 ? Math.Min(target, FirstRound * residual) : target, model.Precision * residual));
                prox.PolishUnpenalized();
                Vectors.AddScaled(1, Vectors.Difference(prox.Point, origin), step);
                correction.MoveTo(step);
                Raise(
                    DualBound.At(
                        snapshot,
                        correction.Sums,
                        Screening.Outside(set, penalty, correction.Sums, least: 1),
                        correction.FenchelGap,
                        Rounding * typicalSlope
                    )
                );
                if (snapshot.RealObjective - LowerBound <= budget)
                    return (true, 0);

                // What it costs that some weights should be elsewhere: the penalty's own Fenchel gap, for the slopes that the step expects.
                var point = (double[])snapshot.Point.Clone();
                Vectors.AddScaled(1, step, point);
                reachable =
                    snapshot.SmoothingGap
                    + correction.FenchelGap
                    - aim.Change(snapshot.Point, point)
                    - prox.SlopeAlong(step)
                    + AimingShare * budget;
                if (reachable > budget && !(insist && round < 2))
                    break;

                prox.Dispose();
                prox = NewProx(origin = NearZero(aim, prox.Point, step), set.Slopes(correction.Sums));
                if (round > 0 && prox.FirstResidual > Math.Max(target, Contraction * residual) && !insist)
                    break;
            }
            return (false, reachable);
        }
        finally
        {
            prox.Dispose();
        }

        ScaledProx NewProx(double[] from, double[] slopes) => new(metric, aim, from, slopes, 1, set) { MostDecrease = snapshot.Objective };
    }

    /// <summary>
    /// The penalty a little weaker, at the price of a part of the budget. A step that is optimal for it need not be exact to leave
    /// θ feasible. Also the residual that the step must reach for that.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private (SetPenalty Aim, double Target) AimInside(Snapshot snapshot, Metric metric, double budget)
    {
        var (set, allowance) = (snapshot.Set, AimingShare * budget);
        var share = Math.Min(allowance / set.Regularizer.Value(snapshot.Point), MostWeakening / schedule.Inflation);
        var target = double.PositiveInfinity;
        for (var i = 0; i < set.Count; i++)
        {
            if (set.Regularizer.Terms[i] is { IsFixed: false } term && !set.Regularizer.IsUnpenalized(i))
                target = Math.Min(target, penalty.Slack(set.Columns[i], share, allowance) / (metric.Diagonal[i] + term.Curvature));
        }
        return (set.Restrict(penalty.Weakened(share)), target);
    }

    /// <summary>
    /// A point with the same slopes of the penalty, but nearer zero wherever that is linear. The next round's steps are far smaller than
    /// the last, and might otherwise lie below a weight's last bit.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private static double[] NearZero(SetPenalty aim, double[] point, double[] step)
    {
        double largest = 0;
        foreach (var change in step)
            largest = Math.Max(largest, Math.Abs(change));

        double[] origin = [.. point];
        for (var i = 0; i < origin.Length; i++)
        {
            if (!aim.IsInBlock(i) && aim.Terms[i].IsLinearTowards(1, out _) && aim.Terms[i].IsOpenTowards(-1))
                origin[i] = Math.CopySign(Math.Min(Math.Abs(point[i]), RoomForSteps * largest + Rounding * Math.Abs(point[i])), point[i]);
        }
        return origin;
    }

    private void Raise(double bound)
    {
        if (bound > LowerBound)
            LowerBound = bound;
    }
}
