using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Solvers;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>The points of one family's grid, as far as any limit on the number of features allows.</summary>
/// <param name="problem">The problem on all rows.</param>
/// <param name="family">The penalties.</param>
/// <param name="grid">Their strengths.</param>
/// <param name="settings">The settings.</param>
internal sealed class PenaltyPath(Problem problem, PenaltyFamily family, PenaltyGrid grid, FitSettings settings) : IDisposable
{
    /// <summary>Halvings of a grid step, which find the last model within the limit on features to about 1%.</summary>
    private const int Bisections = 5;

    private IPathSolver? _solver;

    /// <summary>Why the points ran out. It is <see cref="PathEnding.Settled"/> unless more would have been of use.</summary>
    public PathEnding Ending { get; private set; }

    /// <param name="first">The index to start at.</param>
    /// <param name="solves">Whether every point gets its solution on all rows, as it does anyway under a limit on features.</param>
    public IEnumerable<PathStep> Points(int first, bool solves)
    {
        for (var index = first; index < grid.Count; index++)
        {
            if (index > grid.Cautious && grid[index] < grid.Floor)
                yield break;
            var point = solves || settings.MostFeatures is not null ? Solve(grid[index]) : new PathStep(grid[index], null, null);
            if (IsTooLarge(point))
            {
                Ending = PathEnding.FeatureLimit;
                if (LargestAllowed(index, point) is { } last)
                    yield return last;
                yield break;
            }

            yield return point;
        }

        Ending = PathEnding.GridLimit;
    }

    public void Dispose() => _solver?.Dispose();

    private bool IsTooLarge(PathStep point) => point.Solution?.Model.CountFeatures() > settings.MostFeatures;

    private PathStep Solve(double strength)
    {
        _solver ??= IPathSolver.For(problem, settings.Steps, settings.Seed);
        if (grid.LargestL1 == 0)
            _solver.LargestL1(family.L2);
        return new PathStep(strength, null, _solver.Solve(family.At(problem, strength), settings.SelectionGoal(problem.Loss)));
    }

    /// <summary>Bisects between a point with too many features and the one before it. Null if nothing between them is allowed.</summary>
    private PathStep? LargestAllowed(int index, PathStep tooLarge)
    {
        if (index == 0)
        {
            throw new ArgumentException(
                $"MaximumNumberOfFeatures is {settings.MostFeatures}, but FeatureRules keep "
                    + $"{tooLarge.Solution!.Model.CountFeatures()} features in every model. Raise it to at least that."
            );
        }

        PathStep? allowed = null;
        for (var halvings = 0; halvings < Bisections; halvings++)
        {
            var point = Solve(Math.Sqrt(allowed?.Strength ?? grid[index - 1]) * Math.Sqrt(tooLarge.Strength));
            (allowed, tooLarge) = IsTooLarge(point) ? (allowed, point) : (point, tooLarge);
        }

        return allowed;
    }
}
