using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>How thorough a path can afford to be. It goes by shapes alone, so every run and every rank decides alike.</summary>
internal static class PathCosts
{
    /// <summary>Nanoseconds for one penalty on one fold, below which a whole path takes no time that anyone would notice.</summary>
    private const double Cheap = 250_000;

    /// <summary>Nanoseconds for each row and weight of a Newton step.</summary>
    private const double PerRowAndWeight = 0.3;

    /// <summary>A fold that has not settled by then is judged as it stands.</summary>
    private const int MostStages = 50;

    /// <summary>A gain below this share of the objective is rounding.</summary>
    private const double Rounding = 1e-22;

    /// <summary>Above this many coordinates, folds take turns with all threads, so that only one of them needs room for a pass.</summary>
    private const int LargestSideBySide = 1 << 20;

    /// <summary>
    /// The error that a fold's fit may keep, as a share of the penalty. Neighboring penalties differ by 47%, so the first leaves them
    /// distinct, and one step reaches it. A cheap fit can afford the second.
    /// </summary>
    private const double Residual = 0.1,
        CheapResidual = 0.02;

    /// <summary>A refit has no penalty to measure its residual by. Separated classes must run far enough for their loss to show it.</summary>
    public static readonly Goal RefitGoal = new(1e-4, MostStages, IsProved: true);

    public static bool IsCheap(Problem problem, int weights) =>
        problem.PassCost(problem.Source) + PerRowAndWeight * problem.Source.Totals.Rows * weights <= Cheap;

    public static Goal GoalFor(Problem problem) =>
        new(Rounding, MostStages, IsProved: false) { RelativeResidual = IsCheap(problem, problem.Coordinates) ? CheapResidual : Residual };

    /// <summary>Folds in memory each get a thread.</summary>
    public static void ForEachFold(Problem problem, int folds, Action<int> work)
    {
        if (problem.Source.Policy.AllowsConcurrentPasses && problem.GradientLength < LargestSideBySide)
            problem.Resources.For(folds, work);
        else
            for (var fold = 0; fold < folds; fold++)
                work(fold);
    }
}
