using Microsoft.ML.Trainers.ProxSqn.Solver;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>One l1 of a path, with the folds' verdict if there are folds, and the solution on all rows if it was needed.</summary>
internal sealed record PathStep(double L1, Validation? Validation, Solution? Solution);

/// <summary>A path, and the two rules' choices from it.</summary>
/// <param name="Points">By falling l1.</param>
/// <param name="Best">The index of the lowest validated loss.</param>
/// <param name="WithinOneError">The index of the largest l1 within a standard error of it.</param>
/// <param name="Folds">The number of folds that were used.</param>
/// <param name="Obstacle">Why nothing was validated, if so.</param>
/// <param name="IsCutShort">Whether the limit on the number of features ended it.</param>
internal sealed record ValidatedPath(List<PathStep> Points, int Best, int WithinOneError, int Folds, string? Obstacle, bool IsCutShort)
{
    public int Chosen(PenaltySelection rule) => rule == PenaltySelection.MinimumLoss ? Best : WithinOneError;
}

/// <summary>Walks from λmax down a geometric grid until nothing more is to be gained.</summary>
/// <param name="whole">The solver on all rows, still at λmax.</param>
/// <param name="settings">The settings.</param>
/// <param name="solveAll">Whether every point gets a solution on all rows, and the path goes on past the choice.</param>
/// <param name="observe">Hears of each point.</param>
internal sealed class PathSearch(PathSolver whole, FitSettings settings, bool solveAll, Action<int, PathStep>? observe)
{
    public const int PointsPerDecade = 6;

    /// <summary>Without standardizing, features in small units may enter this many decades down.</summary>
    private const int MostPoints = 14 * PointsPerDecade;

    /// <summary>A gain in loss below this share is not worth a larger model.</summary>
    private const double Flat = 1e-4;

    /// <summary>A validated loss this many times the lowest will not come back.</summary>
    private const double Hopeless = 3;

    private readonly List<PathStep> _points = [];
    private int _best;

    public ValidatedPath Run(double largestL1)
    {
        if (largestL1 == 0)
            return new ValidatedPath(
                [new PathStep(0, null, SolveWhole(0))],
                0,
                0,
                0,
                "no penalized feature has anything to explain",
                false
            );

        using var folds = new CrossValidation(whole.Problem, settings);
        var (isCutShort, isOver) = (false, false);
        while (!isOver && !isCutShort && _points.Count <= MostPoints)
        {
            // A hair above λmax, so that a slightly inexact null model cannot leave a weight in the first one.
            var l1 = largestL1 * (1 + 1e-5) * Math.Pow(10, -(double)_points.Count / PointsPerDecade);
            var solution = solveAll || settings.MostFeatures is not null || folds.Obstacle is not null ? SolveWhole(l1) : null;
            if (isCutShort = solution?.Model.CountFeatures() > settings.MostFeatures)
                solution = LargestAllowed(l1, solution!);
            if (isCutShort && solution is null)
                break;

            Add(
                new PathStep(
                    solution?.Penalty.L1 ?? l1,
                    folds.Obstacle is null ? folds.Validate(solution?.Penalty.L1 ?? l1) : null,
                    solution
                )
            );
            isOver =
                (folds.Obstacle is null ? IsChoiceClear(folds) : _points.Count > PointsPerDecade) && (!solveAll || IsExhausted(solution!));
        }

        // With nothing to validate on, a tenth of λmax keeps only the strongest effects.
        if (folds.Obstacle is not null)
            _best = Math.Min(PointsPerDecade, _points.Count - 1);
        var bound = _points[_best].Validation is { } best ? best.Loss + best.StandardError : double.NaN;
        var withinOneError = _points.FindIndex(point => point.Validation?.Loss <= bound);
        return new ValidatedPath(_points, _best, withinOneError < 0 ? _best : withinOneError, folds.Folds, folds.Obstacle, isCutShort);
    }

    private Solution SolveWhole(double l1) => whole.Solve(settings.PenaltyAt(whole.Problem, l1), settings.Goal);

    private void Add(PathStep point)
    {
        _points.Add(point);
        if (point.Validation?.Loss < _points[_best].Validation?.Loss)
            _best = _points.Count - 1;
        observe?.Invoke(_points.Count, point);
    }

    /// <summary>Bisects between the last point and an l1 that lets in too many features. Null if nothing between them is allowed.</summary>
    private Solution? LargestAllowed(double tooLow, Solution tooLarge)
    {
        if (_points.Count == 0)
        {
            throw new ArgumentException(
                $"MaximumNumberOfFeatures is {settings.MostFeatures}, but FeatureRules keep "
                    + $"{tooLarge.Model.CountFeatures()} features in every model. Raise it to at least that."
            );
        }

        Solution? allowed = null;
        for (var (high, halvings) = (_points[^1].L1, 0); halvings < 5; halvings++)
        {
            var solution = SolveWhole(Math.Sqrt(high) * Math.Sqrt(tooLow));
            if (solution.Model.CountFeatures() > settings.MostFeatures)
                tooLow = solution.Penalty.L1;
            else
                (high, allowed) = (solution.Penalty.L1, solution);
        }
        return allowed;
    }

    /// <summary>Whether the validated loss has nothing left to fall to, or has turned or gone flat with nothing more to come.</summary>
    private bool IsChoiceClear(CrossValidation folds)
    {
        var (best, last) = (_points[_best].Validation!, _points[^1].Validation!);
        if (best.Loss <= 1e-9 * _points[0].Validation!.Loss || !(last.Loss <= Hopeless * best.Loss))
            return true;
        var sinceBest = _points.Count - 1 - _best;
        var hasTurned = sinceBest >= 1 && last.Loss > best.Loss + best.StandardError * (sinceBest == 1 ? 1 : 0.5);
        var isFlat = _points.Count >= 4 && _points[^3].Validation!.Loss - last.Loss <= Flat * last.Loss + 0.01 * last.StandardError;
        return (hasTurned || isFlat) && !folds.HasHeadroom(last.Loss);
    }

    /// <summary>
    /// As in glmnet: the model explains nearly everything or no longer changes, or the path is four decades long, or two if features
    /// outnumber rows.
    /// </summary>
    private bool IsExhausted(Solution last)
    {
        var decades = whole.Problem.Statistics.Rows > whole.Problem.Width ? 4 : 2;
        return _points.Count > decades * PointsPerDecade
            || last.Loss <= 1e-3 * last.NullObjective
            || (_points.Count > 3 && _points[^2].Solution!.Loss - last.Loss <= 1e-5 * last.NullObjective);
    }
}
