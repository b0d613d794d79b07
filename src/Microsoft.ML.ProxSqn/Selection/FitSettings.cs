using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>How to find the penalty and how to solve for it, as validated options give it.</summary>
internal sealed record FitSettings(StepSettings Steps, Goal Goal, ulong Seed)
{
    public double? L1 { get; init; }

    /// <summary>l1 as a share of λmax.</summary>
    public double? RelativeL1 { get; init; }

    public double L2 { get; init; }

    public double? L1Ratio { get; init; }

    /// <summary>Whether all folds are to be used, even where one would do.</summary>
    public bool UsesAllFolds { get; init; }

    public PenaltySearch Search { get; init; }

    public PenaltySelection Selection { get; init; }

    public int? MostFeatures { get; init; }

    public bool Refit { get; init; }

    /// <summary>
    /// For columns so many that no path would ever use them up. From a model's number of weights, it gives the share of the held-out loss that the
    /// step to it must have gained for the path to go on, or null where the usual rules decide.
    /// </summary>
    public Func<int, double?>? LeastGain { get; init; }

    /// <summary>
    /// The goal of the solve that selects the features. A refit gives the least weight its full size, so that solve must settle which are
    /// zero. Weights are off by the root of the objective's error. At a loss's corner only a gap can tell that, and none shows much less.
    /// </summary>
    public Goal SelectionGoal(Loss loss) =>
        !Refit ? Goal
        : loss is ISmoothedLoss ? Goal with { Tolerance = 1e-9 }
        : Goal with { Tolerance = 1e-12, IsProved = false };

    /// <summary>Whether several features have wild values. If those share a row, any good model has weights that cancel on it.</summary>
    public bool MustCancel { get; init; }

    public bool ChoosesPenalty => L1 is null && RelativeL1 is null;
}
