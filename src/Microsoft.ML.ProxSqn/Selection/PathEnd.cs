namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>
/// Decides whether a path has gone far enough. It goes on unless there is evidence that no weaker penalty can do better: little is
/// left to gain with no penalty at all, or the validated loss has clearly turned and going on is not cheap.
/// </summary>
internal sealed class PathEnd(CrossValidation folds, PenaltyFamily family)
{
    /// <summary>A gain below this share of the noise, and of what the model explains, changes no prediction noticeably.</summary>
    private const double Little = 1e-4;

    /// <summary>A training loss below this share of the validated one means that the model passes through its rows.</summary>
    private const double Interpolating = 1e-3;

    /// <summary>The standard errors by which the validated loss must have risen.</summary>
    private const double Significance = 2;

    /// <summary>Fitting noise gains φ/2n a coordinate. This many times as much is signal that the penalty still holds back.</summary>
    private const double BeyondNoise = 3;

    // The training loss that the last Newton step promised without a penalty, and the gain that it promised on the way there.
    private double _floor = double.PositiveInfinity,
        _promised;

    public bool IsReached(List<PathStep> points, int best)
    {
        var (lowest, last) = (points[best].Validation!, points[^1].Validation!);
        if (last.First.Loss <= Interpolating * lowest.Loss.Mean || !double.IsFinite(last.Loss.Mean))
            return true;

        var problem = folds.First.Problem;
        var little = Little * Math.Min(folds.First.Dispersion / 2, last.First.NullLoss - last.First.Loss);
        if (GainOver(points, 1) <= 2 * little && Left(points, little) <= little)
            return true;

        if (!last.Loss.Exceeds(lowest.Loss, Significance) || PathCosts.IsCheap(problem, last.First.Model.Weights.Length))
            return false;

        var noise = BeyondNoise * problem.Coordinates * folds.First.Dispersion / (2 * problem.Statistics.Rows);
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

        var (gain, isJoint) = folds.First.GainUnder(family.At(folds.First.Problem, 0));
        if (isJoint)
            (_floor, _promised) = (loss - gain, gain);
        return isJoint || trustsSlopes ? gain : Math.Max(gain, GainOver(points, PathSearch.PointsPerDecade));
    }
}
