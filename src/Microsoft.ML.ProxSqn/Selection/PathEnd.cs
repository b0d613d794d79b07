using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>
/// Decides whether a path has gone far enough. It goes on unless there is evidence that no weaker penalty can do better: little is
/// left to gain with no penalty at all, or the validated loss has clearly turned and going on is not cheap.
/// </summary>
/// <param name="first">The first fold's solver, which is at the path's last point.</param>
/// <param name="family">The penalties.</param>
/// <param name="leastGain">See <see cref="FitSettings.LeastGain"/>.</param>
internal sealed class PathEnd(IPathSolver first, PenaltyFamily family, Func<int, double?>? leastGain = null)
{
    /// <summary>A loss that is lower by less than this share is a tie, which the stronger penalty wins.</summary>
    private const double Tie = 1e-9;

    /// <summary>A gain below this share of the noise, and of what the model explains, changes no prediction noticeably.</summary>
    private const double Little = 1e-4;

    /// <summary>A training loss below this share of the validated one, and of the null model's, means that the model passes through its rows.</summary>
    private const double Interpolating = 1e-3;

    /// <summary>The standard errors by which the validated loss must have risen.</summary>
    private const double Significance = 2;

    /// <summary>Fitting noise gains φ/2n a coordinate. This many times as much is signal that the penalty still holds back.</summary>
    private const double BeyondNoise = 3;

    /// <summary>Weights that cancel this many times as much as an earlier model's need evidence in their favor.</summary>
    private const double Inflated = 4;

    // The training loss that the last Newton step promised without a penalty, and the gain that it promised on the way there.
    private double _floor = double.PositiveInfinity,
        _promised;

    /// <summary>The index of the lowest validated loss.</summary>
    public static int Lowest(List<PathStep> points)
    {
        var best = 0;
        for (var i = 1; i < points.Count; i++)
            best = points[i].Validation!.Loss.Mean < (1 - Tie) * points[best].Validation!.Loss.Mean ? i : best;
        return best;
    }

    /// <summary>
    /// The number of points to choose among. Large weights that cancel fail on the first new row whose features do not move together. So
    /// a model that has them must beat those without by more standard errors, the more they cancel.
    /// </summary>
    public static int Trusted(List<PathStep> points)
    {
        var best = Lowest(points);
        var loss = points[best].Validation!.Loss;
        for (var i = best - 1; i >= 0; i--)
        {
            var earlier = points[i].Validation!.Loss;
            var growth = loss.VarianceInflation / earlier.VarianceInflation;

            // Where the loss has fallen to a fraction, the difference's own spread is no measure of doubt.
            var doubt = Math.Min(earlier.ExcessOver(loss).StandardError, loss.StandardError);
            if (growth > Inflated && earlier.Mean - loss.Mean <= Math.Sqrt(2 * Math.Log(growth)) * doubt)
                return Trusted(points[..(i + 1)]);
        }
        return points.Count;
    }

    public bool IsReached(List<PathStep> points)
    {
        var (lowest, last) = (points[Lowest(points)].Validation!, points[^1].Validation!);
        if (last.First.Loss <= Interpolating * Math.Min(lowest.Loss.Mean, last.First.NullLoss) || !double.IsFinite(last.Loss.Mean))
            return true;

        if (leastGain?.Invoke(last.First.Model.Weights.Length) is { } share && points is [.., { Validation: { } before }, _])
            return before.Loss.Mean - last.Loss.Mean <= share * Math.Min(last.Loss.Mean, points[0].Validation!.Loss.Mean - last.Loss.Mean);

        var problem = first.Problem;
        var little = Little * Math.Min(first.Dispersion / 2, last.First.NullLoss - last.First.Loss);
        if (GainOver(points, 1) <= 2 * little && Left(points, little) <= little)
            return true;

        // Separate outputs do not all come to pass through their rows at once, so going on would last as long as the slowest, at ever more cost.
        // A model that all but orders a coupled loss's rows takes many stages, however few they are.
        var isCheap = problem.Loss is { Labels.IsVector: false } and not ICoupledLoss && PathCosts.IsCheap(problem, last.First.Model.Weights.Length);
        if (isCheap || !last.Loss.Exceeds(lowest.Loss, Significance))
            return false;

        var noise = BeyondNoise * problem.Coordinates * first.Dispersion / (2 * problem.Statistics.Rows);
        return last.First.Loss <= noise || Left(points, noise, trustsSlopes: true) <= noise;
    }

    /// <summary>By how much the training loss fell over the last so many penalties.</summary>
    private static double GainOver(List<PathStep> points, int steps) =>
        points.Count > steps ? points[^(steps + 1)].Validation!.First.Loss - points[^1].Validation!.First.Loss : double.PositiveInfinity;

    /// <summary>
    /// What is left to gain with no penalty at all. It is measured again only once the path has made most of the gain that was last
    /// promised. Where single slopes must stand in for a Newton step, the path must also have been flat for a decade.
    /// </summary>
    private double Left(List<PathStep> points, double enough, bool trustsSlopes = false)
    {
        var loss = points[^1].Validation!.First.Loss;
        if (loss - _floor > Math.Max(enough, _promised / 2))
            return loss - _floor;

        var (gain, isJoint) = first.GainUnder(family.At(first.Problem, 0));
        if (isJoint)
            (_floor, _promised) = (loss - gain, gain);
        return isJoint || trustsSlopes ? gain : Math.Max(gain, GainOver(points, PenaltyGrid.PointsPerDecade));
    }
}
