using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// Proves a snapshot close to optimal by a lower bound on P*. The snapshot's own slopes give a gap of about the root of the
/// error; corrected by a Newton step (see <see cref="DualCorrection"/>), they give a small multiple of the error itself.
/// </summary>
/// <param name="penalty">The penalty.</param>
/// <param name="schedule">Where the Hessian for that step comes from.</param>
/// <param name="typicalSlope">The size of a row's slope under the null model.</param>
internal sealed unsafe class Certificate(ElasticNet penalty, HessianSchedule schedule, double typicalSlope)
{
    /// <summary>An unpenalized coordinate's equation counts as met within this share of the typical slope.</summary>
    private const double Rounding = 1e-11;

    /// <summary>With more unpenalized columns than this, their equations cannot be expected to be met.</summary>
    private const int MostUnpenalized = 1000;

    private const int MostRounds = 6;

    /// <summary>The share of the budget that the Newton decrement must fall to, where it stands in for a gap.</summary>
    private const double DecrementShare = 0.01;

    /// <summary>Whether there is a gap to report. If not, the solve stops on the Newton decrement.</summary>
    public bool Exists { get; } = !penalty.IsZero && penalty.Columns.CountUnpenalized() <= MostUnpenalized;

    /// <summary>The best bound so far. θ = 0 is always feasible, and gives 0.</summary>
    public double LowerBound { get; private set; }

    /// <summary>About how many times the error an attempt needs to find within its budget.</summary>
    public double Looseness => Exists ? schedule.Inflation : 1 / DecrementShare;

    /// <summary>Tries the snapshot's own slopes, which costs next to nothing.</summary>
    public bool HoldsAsItIs(Snapshot snapshot, double budget)
    {
        if (Exists)
            Raise(DualBound.At(snapshot, snapshot.Gradient, snapshot.Violations.Candidates, 0, Rounding * typicalSlope));
        return snapshot.Objective - LowerBound <= budget * (Exists ? 1 : DecrementShare);
    }

    /// <summary>
    /// Tries the corrected slopes. It gives up early if the snapshot is not good enough, unless told to insist on the best bound.
    /// It also tells the gap that it would have reached had the correction been exact.
    /// </summary>
    public (bool Holds, double ReachableGap) Attempt(Snapshot snapshot, double budget, bool insist)
    {
        var model = schedule.ForProof(snapshot);
        using var metric = model.ForProof();
        var (terms, target) = Exists ? AimInside(snapshot, metric, budget) : (snapshot.Set.Terms, 0);

        // A free coordinate's step may be below its value's last bit, as when the label is far from zero, so it starts from 0.
        var origin = new double[terms.Length];
        for (var i = 0; i < origin.Length; i++)
            origin[i] = terms[i].IsFree ? 0 : snapshot.Point[i];
        var prox = NewProx(origin, snapshot.Gradient);
        try
        {
            prox.Refine(prox.FirstResidual * (Exists ? 1e-2 : 1e-10));
            var reachable = prox.Assess().Decrease * Looseness;
            if (!Exists || (reachable > budget && !insist))
                return (!Exists && reachable <= budget, reachable);

            using var correction = new DualCorrection(snapshot, model.Sample);
            for (var round = 0; round < MostRounds; round++)
            {
                // The next round mends what the matrix's rounding leaves, so there is no use in solving more closely than that.
                var residual = prox.FirstResidual;
                prox.Refine(
                    Math.Max(round == 0 ? Math.Min(target, 1e-4 * residual) : target, 100 * model.Rounding * model.Rounding * residual)
                );
                prox.PolishUnpenalized();
                correction.MoveTo(Vectors.Difference(prox.Point, origin));
                var slopes = RaiseBy(correction, snapshot);
                if (snapshot.Objective - LowerBound <= budget)
                    return (true, 0);
                reachable = correction.FenchelGap + PenaltyGap(origin, prox) + budget / 4;
                if (reachable > budget && !(insist && round < 2))
                    break;

                prox.Dispose();
                prox = NewProx(prox.Point, slopes);
                if (prox.FirstResidual > Math.Max(target, 0.01 * residual) && !insist)
                    break;
            }
            return (false, reachable);
        }
        finally
        {
            prox.Dispose();
        }

        ScaledProx NewProx(double[] from, double[] slopes) =>
            new(metric, terms, from, slopes, 1, snapshot.Set.Problem.Resources) { MostDecrease = snapshot.Objective };
    }

    /// <summary>Raises the bound to the corrected dual point's, and gives that point's slopes on the working set.</summary>
    private double[] RaiseBy(DualCorrection correction, Snapshot snapshot)
    {
        var slopes = snapshot.Set.Slopes(correction.Sums);
        var outside = new Violations(snapshot.Set, snapshot.Point, correction.Sums).Candidates;
        Raise(DualBound.At(snapshot, slopes, outside, correction.FenchelGap, Rounding * typicalSlope));
        return slopes;
    }

    /// <summary>
    /// The penalty with its l1 a little lower, at the price of a quarter of the budget. A step that is optimal for it need not be
    /// exact to leave θ feasible. Also the residual that the step must reach for that.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private (PenaltyTerm[] Terms, double Target) AimInside(Snapshot snapshot, Metric metric, double budget)
    {
        var set = snapshot.Set;
        double l1Part = 0,
            target = double.PositiveInfinity;
        for (var i = 0; i < set.Count; i++)
            l1Part += set.Terms[i].L1 * Math.Abs(snapshot.Point[i]);
        var margin = Math.Min(budget / (4 * l1Part), 0.01 / schedule.Inflation);

        var terms = new PenaltyTerm[set.Count];
        for (var i = 0; i < terms.Length; i++)
        {
            var term = set.Terms[i];
            terms[i] = new PenaltyTerm(term.L1 * (1 - margin), term.L2, term.Lower, term.Upper);
            if (term.IsUnpenalized || term.Lower == term.Upper)
                continue;
            target = Math.Min(target, (margin * margin * term.L1 * term.L1 + term.L2 * budget / 4) / (metric.Diagonal[i] + term.L2));
        }
        return (terms, target);
    }

    /// <summary>
    /// The penalty's own Fenchel gap at x̃, for the slopes that the step expects: what it costs that some weights should be
    /// elsewhere.
    /// </summary>
    private static double PenaltyGap(double[] origin, ScaledProx prox)
    {
        double gap = 0;
        for (var i = 0; i < prox.Point.Length; i++)
        {
            double from = origin[i],
                to = prox.Point[i];
            gap += prox.Terms[i].Value(from) - prox.Terms[i].Value(to) + (from - to) * prox.Slope(i);
        }
        return gap;
    }

    private void Raise(double bound)
    {
        if (bound > LowerBound)
            LowerBound = bound;
    }
}
