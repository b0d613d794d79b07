using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>One penalty of a path, with the folds' verdict if there are folds, and the solution on all rows if it was needed.</summary>
internal sealed record PathStep(double Strength, Validation? Validation, Solution? Solution)
{
    /// <summary>The solution on all rows, or else the first fold's.</summary>
    public Solution BestKnown => Solution ?? Validation!.First;
}

/// <summary>Why a path ended where it did.</summary>
internal enum PathEnding
{
    /// <summary>No weaker penalty can do better.</summary>
    Settled,

    /// <summary>The next model would have too many features.</summary>
    FeatureLimit,

    /// <summary>The grid ran out.</summary>
    GridLimit,
}

/// <summary>A path, and the two rules' choices from it.</summary>
/// <param name="Family">Its penalties.</param>
/// <param name="Grid">Their strengths.</param>
/// <param name="Points">By falling strength.</param>
/// <param name="FoldProblems">The rows of each fold that judged them.</param>
internal sealed record ValidatedPath(PenaltyFamily Family, PenaltyGrid Grid, List<PathStep> Points, Problem[] FoldProblems)
{
    /// <summary>λmax</summary>
    public double LargestL1 => Grid.LargestL1;

    /// <summary>The index of the lowest validated loss.</summary>
    public int Best { get; init; }

    /// <summary>The number of points that the choice was made among. <c>FitPath</c> adds more.</summary>
    public int Candidates { get; init; }

    /// <summary>The number of folds that were used.</summary>
    public int Folds { get; init; }

    /// <summary>The held-out loss of the model without features.</summary>
    public HeldOutLoss? NullLoss { get; init; }

    /// <summary>Why nothing was validated, if so.</summary>
    public string? Obstacle { get; init; }

    public PathEnding Ending { get; init; }

    /// <summary>The index of the strongest penalty whose loss is within one standard error of its difference from the lowest.</summary>
    public int WithinOneError => Obstacle is null ? Points.FindIndex(point => !point.Validation!.Loss.Exceeds(LossAt(Best), 1)) : Best;

    public HeldOutLoss LossAt(int index) => Points[index].Validation!.Loss;

    public int Chosen(PenaltySelection rule) => rule == PenaltySelection.MinimumLoss ? Best : WithinOneError;
}
