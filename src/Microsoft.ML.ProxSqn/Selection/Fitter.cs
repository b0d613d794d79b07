using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Solver;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>A finished model.</summary>
/// <param name="Solution">The model, after any refit.</param>
/// <param name="L1">The l1 that selected its features.</param>
/// <param name="LargestL1">λmax</param>
/// <param name="Path">The path that l1 was chosen from, if it was.</param>
internal sealed record Fit(Solution Solution, double L1, double LargestL1, ValidatedPath? Path);

/// <summary>Takes a problem to its model: it finds the penalty, solves for it, and refits if asked to.</summary>
internal sealed class Fitter(Problem problem, FitSettings settings, Action<StageRecord>? onStage, Action<int, PathStep>? onPoint)
    : IDisposable
{
    private readonly PathSolver _solver = new(problem, settings.Steps, settings.Seed);

    public Fit Fit(LinearModel? start)
    {
        var largestL1 = _solver.LargestL1(settings.L2);
        if (!settings.ChoosesL1)
            return Finish(Solve(settings.L1 ?? settings.RelativeL1!.Value * largestL1, start), largestL1, null);

        var path = new PathSearch(_solver, settings, solveAll: false, onPoint).Run(largestL1);
        var chosen = path.Points[path.Chosen(settings.Selection)];
        return Finish(chosen.Solution ?? Solve(chosen.L1, chosen.Validation!.First.Model), largestL1, path);
    }

    /// <summary>The model of every point of the path.</summary>
    public List<Fit> FitPath()
    {
        var largestL1 = _solver.LargestL1(settings.L2);
        var path = new PathSearch(_solver, settings, solveAll: true, onPoint).Run(largestL1);
        return path.Points.ConvertAll(point => Finish(point.Solution!, largestL1, path));
    }

    public void Dispose() => _solver.Dispose();

    private Solution Solve(double l1, LinearModel? start)
    {
        var penalty = settings.PenaltyAt(problem, l1);
        if (start is not null)
            _solver.StartFrom(start, penalty);
        return _solver.Solve(penalty, settings.Goal, onStage);
    }

    private Fit Finish(Solution solution, double largestL1, ValidatedPath? path) =>
        new(settings.Refit ? Refit(solution) : solution, solution.Penalty.L1, largestL1, path);

    /// <summary>A solver of its own, as the shared one may stand at a point with other features.</summary>
    private Solution Refit(Solution selected)
    {
        var penalty = selected.Penalty with
        {
            L1 = 0,
            Support = [.. selected.Model.Weights.Select(weight => weight.Column * problem.Stride + weight.Output)],
        };
        using var solver = new PathSolver(problem, settings.Steps, settings.Seed);
        solver.StartFrom(selected.Model, penalty);
        return solver.Solve(penalty, settings.Goal, onStage);
    }
}
