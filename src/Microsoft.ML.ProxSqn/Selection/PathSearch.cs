using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Solver;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>Walks down a geometric grid of one family's penalties, from one that keeps every feature out, until its end is clear.</summary>
/// <param name="problem">The problem on all rows.</param>
/// <param name="family">The penalties.</param>
/// <param name="settings">The settings.</param>
/// <param name="observe">Hears of each point.</param>
internal sealed class PathSearch(Problem problem, PenaltyFamily family, FitSettings settings, Action<PathStep>? observe) : IDisposable
{
    public const int PointsPerDecade = 6;

    /// <summary>Without standardizing, features in small units may enter this many decades down.</summary>
    private const int MostDecades = 14;

    /// <summary>A hair above λmax, so that a slightly inexact null model cannot leave a weight in the first one.</summary>
    private const double AboveLargest = 1 + 1e-5;

    /// <summary>Halvings of a grid step, which find the last model within the limit on features to about 1%.</summary>
    private const int Bisections = 5;

    /// <summary>A loss that is lower by less than this share is a tie, which the stronger penalty wins.</summary>
    private const double Tie = 1e-9;

    /// <summary>glmnet's lengths of a path, in decades: with more rows than features, and otherwise.</summary>
    private const int TallDecades = 4,
        WideDecades = 2;

    /// <summary>glmnet's early ends, as shares of the null objective: the loss that is left, and the last step's gain.</summary>
    private const double Saturated = 1e-3,
        LeastGain = 1e-5;

    /// <summary>The first steps gain little because the model is still empty, so their gains do not count.</summary>
    private const int FirstPoints = 3;

    private readonly List<PathStep> _points = [];
    private PathSolver? _whole;
    private double _top;

    private PathSolver Whole => _whole ??= new PathSolver(problem, settings.Steps, settings.Seed);

    /// <param name="largest">λmax, and the strength that the grid starts at.</param>
    /// <param name="foldProblems">Each fold's rows.</param>
    /// <param name="goesOn">Whether to add points past the end, for <c>FitPath</c>. They play no part in the choice.</param>
    public ValidatedPath Run((double L1, double Strength) largest, Problem[] foldProblems, bool goesOn)
    {
        _top = largest.Strength * AboveLargest;
        if (largest.L1 == 0)
            return new ValidatedPath(family, 0, [new PathStep(0, null, SolveWhole(0))], 0)
            {
                Obstacle = "no penalized feature has anything to explain",
            };
        if (foldProblems.Length == 0)
            return Unvalidated(largest.L1, "there are too few distinct rows to hold any out", goesOn);

        using var folds = new CrossValidation(foldProblems, family, settings);

        // A fold that has nothing to learn holds out all that there is to learn, so the others have nothing to judge by.
        if (folds.Folds < foldProblems.Length && (folds.Folds == 0 || !foldProblems[0].Source.Split!.IsForward))
            return Unvalidated(largest.L1, "without its held-out rows a fold has a single class or label value", goesOn);

        var (end, best) = (new PathEnd(folds, family), 0);
        var ending = Walk(
            folds,
            () =>
            {
                if (_points[^1].Validation!.Loss.Mean < (1 - Tie) * _points[best].Validation!.Loss.Mean)
                    best = _points.Count - 1;
                return end.IsReached(_points, best);
            }
        );
        var path = new ValidatedPath(family, largest.L1, _points, best)
        {
            Folds = folds.Folds,
            NullLoss = folds.NullLoss,
            Ending = ending,
        };

        // A path that ended at its lowest loss has nothing left to gain, and so is whole.
        if (goesOn && ending == PathEnding.Settled && best < _points.Count - 1 && !IsExhausted())
            Walk(folds, IsExhausted);
        return path;
    }

    public void Dispose() => _whole?.Dispose();

    /// <summary>With nothing to validate on, a tenth of λmax keeps only the strongest effects.</summary>
    private ValidatedPath Unvalidated(double largestL1, string obstacle, bool goesOn)
    {
        var wanted = (family.IsRidge ? 2 : 1) * PointsPerDecade;
        var ending = Walk(null, () => _points.Count > wanted && (!goesOn || IsExhausted()));
        return new ValidatedPath(family, largestL1, _points, Math.Min(wanted, _points.Count - 1)) { Obstacle = obstacle, Ending = ending };
    }

    private PathEnding Walk(CrossValidation? folds, Func<bool> isOver)
    {
        // A weight is penalized by its square in ridge regression, so its units count twice.
        while (_points.Count <= MostDecades * PointsPerDecade * (family.IsRidge ? 2 : 1))
        {
            var strength = _top * Math.Pow(10, -(double)_points.Count / PointsPerDecade);
            var solution = settings.MostFeatures is not null || folds is null ? SolveWhole(strength) : null;
            var isTooLarge = solution?.Model.CountFeatures() > settings.MostFeatures;
            if (isTooLarge)
                (strength, solution) = LargestAllowed(strength, solution!);
            if (!isTooLarge || solution is not null)
            {
                _points.Add(new PathStep(strength, folds?.Validate(strength), solution));
                observe?.Invoke(_points[^1]);
                if (isOver() && !isTooLarge)
                    return PathEnding.Settled;
            }
            if (isTooLarge)
                return PathEnding.FeatureLimit;
        }
        return PathEnding.GridLimit;
    }

    private Solution SolveWhole(double strength) => Whole.Solve(family.At(problem, strength), settings.Goal);

    /// <summary>Bisects between the last point and a penalty that lets in too many features. Null if nothing between them is allowed.</summary>
    private (double Strength, Solution? Solution) LargestAllowed(double tooLow, Solution tooLarge)
    {
        if (_points.Count == 0)
        {
            throw new ArgumentException(
                $"MaximumNumberOfFeatures is {settings.MostFeatures}, but FeatureRules keep "
                    + $"{tooLarge.Model.CountFeatures()} features in every model. Raise it to at least that."
            );
        }

        (double Strength, Solution? Solution) allowed = (_points[^1].Strength, null);
        for (var halvings = 0; halvings < Bisections; halvings++)
        {
            var strength = Math.Sqrt(allowed.Strength) * Math.Sqrt(tooLow);
            var solution = SolveWhole(strength);
            if (solution.Model.CountFeatures() > settings.MostFeatures)
                tooLow = strength;
            else
                allowed = (strength, solution);
        }
        return allowed;
    }

    /// <summary>Whether a path without validation ends here, by glmnet's rules.</summary>
    private bool IsExhausted()
    {
        var (last, decades) = (_points[^1].BestKnown, problem.Statistics.Rows > problem.Width ? TallDecades : WideDecades);
        return _points.Count > decades * PointsPerDecade
            || last.Loss <= Saturated * last.NullObjective
            || (_points.Count > FirstPoints && Math.Abs(_points[^2].BestKnown.Loss - last.Loss) <= LeastGain * last.NullObjective);
    }
}
