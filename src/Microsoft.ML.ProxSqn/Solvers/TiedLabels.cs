using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>
/// λmax where labels are tied at a loss's corner. Their slopes are then not unique, and the gradient gives only an upper bound. λmax is
/// the most loss that any model saves for each unit of its penalty, which Dinkelbach's method finds: each solve is for the best ratio so far.
/// </summary>
/// <param name="empty">The optimum without penalized weights.</param>
/// <param name="inner">The solver that it wraps. From λmax up, the empty model replaces any other optimum that it finds.</param>
internal sealed class TiedLabels(Snapshot empty, ISolver inner) : ISolver
{
    /// <summary>How closely each l1 is solved for. A model must beat the empty one by more than the smoothing of both.</summary>
    public static readonly Goal Goal = new(1e-9, 200, IsProved: false) { Smoothing = 1e-7 };

    /// <summary>Labels that are not tied give a mean curvature of about one over a typical residual. Ties give this many times that.</summary>
    private const double Crowded = 10;

    /// <summary>The ratio is highest near the empty model, so it is taken where only this share of the loss is saved.</summary>
    private const double Near = 1e-3;

    /// <summary>The search falls a little short, so one that comes this close to the upper bound confirms it.</summary>
    private const double Confirmed = 0.99;

    /// <summary>The shares of the upper bound that are tried for a first model. If none beats the empty one, λmax is 0.</summary>
    private static readonly double[] Shares = [Confirmed, 0.5, 0.03, 1e-5];

    private readonly WorkingSet _set = empty.Set;
    private readonly double[] _point = empty.Point;
    private readonly double _loss = empty.Loss + empty.Smoothing;

    public double LargestL1 { get; private set; }

    /// <summary>Whether more rows lie at the corner than the free coordinates can account for.</summary>
    public static bool ArePresent(Snapshot empty) =>
        empty.Set.Problem.Loss is ISmoothedLoss loss
        && empty.MeanCurvature * loss.TypicalResidual(empty.Loss) > Crowded
        && empty.MeanCurvature * loss.Width * empty.Set.Problem.Statistics.Rows
            > empty.Set.Regularizer.Terms.Count(term => term.IsUnpenalized) + 0.5;

    /// <summary>Finds <see cref="LargestL1"/>. The snapshots that <paramref name="solve"/> gives remain its own.</summary>
    public void Search(double upperBound, Func<Penalty, Snapshot> solve)
    {
        for (var i = 0; i < Shares.Length && LargestL1 == 0; i++)
            Raise(Shares[i] * upperBound);
        while (LargestL1 > 0 && LargestL1 < Confirmed * upperBound && Raise(LargestL1)) { }
        if (LargestL1 >= Confirmed * upperBound)
            LargestL1 = upperBound;

        bool Raise(double l1)
        {
            var ratio = Ratio(solve(new Penalty(_set.Problem.Penalties, l1, 0)), l1);
            LargestL1 = Math.Clamp(ratio, LargestL1, upperBound);
            return ratio > (1 + Near) * l1;
        }
    }

    /// <summary>The empty model, judged by a penalty.</summary>
    public Snapshot Empty(Penalty penalty) => Snapshot.Take(_set.With(penalty), _point);

    public Outcome Solve(Snapshot start, StoppingRule rule, StageLog log)
    {
        var (outcome, penalty) = (inner.Solve(start, rule, log), start.Set.Penalty);
        var isEmpty = outcome.Termination == Termination.Converged && penalty.L1 >= LargestL1 && penalty.Support is null;
        return isEmpty ? outcome with { Last = rule.KeepIfProved(Empty(penalty), outcome.Last) } : outcome;
    }

    public void Dispose() => inner.Dispose();

    /// <summary>The best ratio on the way from the empty model to a solution, or 0 if that is no better.</summary>
    private double Ratio(Snapshot solution, double l1)
    {
        var atRest = _set.Restrict(solution.Set.Penalty).Value(_point);
        if (!(_loss + atRest - solution.RealObjective > 2 * Goal.Smoothing * _loss))
            return 0;

        var point = solution.Set.Carry(_set, _point);
        Vectors.AddScaled(Math.Min(1, Near * _loss / Saved(solution)), Vectors.Difference(solution.Point, point), point);
        using var near = Snapshot.Take(solution.Set, point);
        return Math.Max(Of(solution), Of(near));

        double Saved(Snapshot model) => _loss - model.Loss - model.Smoothing;

        double Of(Snapshot model) => l1 * Saved(model) / (model.Objective - model.Loss - atRest);
    }
}
