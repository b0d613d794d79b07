using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>Penalties that differ in one number, their strength. That is l1, or l2 for ridge regression.</summary>
/// <param name="Standardize">Whether they are on standardized weights.</param>
/// <param name="L1Ratio">glmnet's alpha, or null if l2 is fixed.</param>
/// <param name="L2">The fixed l2.</param>
/// <param name="Spread">The unit of the label in which the ratio is meant.</param>
internal sealed record PenaltyFamily(bool Standardize, double? L1Ratio, double L2, double Spread)
{
    public bool IsRidge => L1Ratio == 0;

    public Penalty At(Problem problem, double strength) =>
        IsRidge
            ? new(problem.Penalties, 0, strength)
            : new(problem.Penalties, strength, L1Ratio is { } ratio ? strength * (1 - ratio) / (ratio * Spread) : L2);
}
