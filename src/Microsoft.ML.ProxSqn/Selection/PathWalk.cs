using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>Walks down one family's path: the path yields points, the folds score them, and a rule says when to stop.</summary>
/// <param name="whole">The problem on all rows.</param>
/// <param name="settings">The settings.</param>
/// <param name="observe">Hears of each point.</param>
internal sealed class PathWalk(Problem whole, FitSettings settings, Action<PathStep>? observe)
{
    /// <summary>glmnet's lengths of a path, in decades: with more rows than features, and otherwise.</summary>
    private const int TallDecades = 4,
        WideDecades = 2;

    /// <summary>glmnet's early ends, as shares of the null objective: the loss that is left, and the last step's gain.</summary>
    private const double Saturated = 1e-3,
        LeastGain = 1e-5;

    /// <summary>The first steps gain little because the model is still empty, so their gains do not count. Nor do those of a concave path, which is flat between entries.</summary>
    private const int FirstPoints = 3;

    /// <summary>The path, as far as it takes to choose from it.</summary>
    public ValidatedPath Run(PenaltyFamily family, PenaltyGrid grid, Problem[] foldProblems)
    {
        var path = new ValidatedPath(family, grid, [], foldProblems);
        if (grid.LargestL1 == 0)
            return Unvalidated(path, 0, "no penalized feature has anything to explain");
        if (foldProblems.Length == 0)
            return Unvalidated(path, grid.Cautious, "there are too few distinct rows to hold any out");

        // A fold that has nothing to learn holds out all that there is to learn, so the others have nothing to judge by.
        using var folds = new CrossValidation(foldProblems, family, settings);
        if (folds.Folds < foldProblems.Length && (folds.Folds == 0 || !foldProblems[0].Source.Split!.IsForward))
            return Unvalidated(
                path,
                grid.Cautious,
                $"without its held-out rows a fold has {(whole.Loss.Domain == LabelDomain.Survival ? "no event to learn from" : "a single class or label value")}"
            );

        var end = new PathEnd(folds.First, family, settings.LeastGain);
        var ending = Walk(path, folds, end.IsReached);
        if (!settings.MustCancel && PathEnd.Trusted(path.Points) is var trusted && trusted < path.Points.Count)
            (path, ending) = (path with { Points = path.Points[..trusted] }, PathEnding.Settled);
        return path with
        {
            Best = PathEnd.Lowest(path.Points),
            Candidates = path.Points.Count,
            Folds = folds.Folds,
            NullLoss = folds.NullLoss,
            Ending = ending,
        };
    }

    /// <summary>Adds points past the choice, for <c>FitPath</c>, until glmnet would end the path.</summary>
    public void Extend(ValidatedPath path)
    {
        // A path that ended at its lowest loss has nothing left to gain, and so is whole.
        var isWhole = path.Obstacle is null ? path.Best == path.Points.Count - 1 : path.LargestL1 == 0;
        if (isWhole || path.Ending != PathEnding.Settled || IsExhausted(path))
            return;
        using var folds = path.Obstacle is null ? new CrossValidation(path.FoldProblems, path.Family, settings) : null;
        Walk(path, folds, _ => IsExhausted(path));
    }

    private ValidatedPath Unvalidated(ValidatedPath path, int wanted, string obstacle)
    {
        var ending = Walk(path, null, points => points.Count > wanted);
        return path with { Best = path.Points.Count - 1, Candidates = path.Points.Count, Obstacle = obstacle, Ending = ending };
    }

    private PathEnding Walk(ValidatedPath path, CrossValidation? folds, Func<List<PathStep>, bool> isOver)
    {
        using var points = new PenaltyPath(whole.With(path.Family.Standardize), path.Family, path.Grid, settings);
        foreach (var point in points.Points(path.Points.Count, solves: folds is null))
        {
            path.Points.Add(point with { Validation = folds?.Validate(point.Strength) });
            observe?.Invoke(path.Points[^1]);
            if (isOver(path.Points))
                break;
        }

        return points.Ending;
    }

    private bool IsExhausted(ValidatedPath path)
    {
        var (last, count) = (path.Points[^1].BestKnown, path.Points.Count - path.Grid.Lead);
        return count > (whole.Statistics.Rows > whole.Width ? TallDecades : WideDecades) * PenaltyGrid.PointsPerDecade
            || last.Loss <= Saturated * last.NullObjective
            || (
                count > FirstPoints
                && whole.Kind.Concave is null
                && Math.Abs(path.Points[^2].BestKnown.Loss - last.Loss) <= LeastGain * last.NullObjective
            );
    }
}
