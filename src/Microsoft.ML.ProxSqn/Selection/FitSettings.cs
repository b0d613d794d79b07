using Microsoft.ML.Trainers.ProxSqn.Curvature;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Solver;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>How to find the penalty and how to solve for it, as validated options give it.</summary>
internal sealed record FitSettings(StepSettings Steps, Goal Goal, ulong Seed)
{
    public double? L1 { get; init; }

    /// <summary>l1 as a share of λmax.</summary>
    public double? RelativeL1 { get; init; }

    public double L2 { get; init; }

    public double? L1Ratio { get; init; }

    public int Folds { get; init; } = 5;

    public PenaltySelection Selection { get; init; }

    public int? MostFeatures { get; init; }

    public bool Refit { get; init; }

    public bool ChoosesL1 => L1 is null && RelativeL1 is null;

    public ElasticNet PenaltyAt(Problem problem, double l1) =>
        new(problem.Penalties, l1, L1Ratio is { } ratio ? l1 * (1 - ratio) / ratio : L2);
}
