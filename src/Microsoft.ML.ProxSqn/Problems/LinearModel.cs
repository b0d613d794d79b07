using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace Microsoft.ML.Trainers.ProxSqn.Problems;

/// <summary>One non-zero weight, in its feature's own units.</summary>
internal readonly record struct Weight(int Column, int Output, double Value);

/// <summary>A model in the features' own units, which means the same to every fold.</summary>
internal sealed record LinearModel(Weight[] Weights, double[] Biases)
{
    /// <summary>The number of columns that have a weight for some output.</summary>
    public int CountFeatures() => Biases.Length == 1 ? Weights.Length : Weights.DistinctBy(weight => weight.Column).Count();

    /// <summary>A model of the label in its own units, as one of the loss's margins.</summary>
    public LinearModel InUnitsOf(Loss loss) =>
        loss is OutputsLoss outputs
            ? new(
                Array.ConvertAll(Weights, weight => weight with { Value = weight.Value / outputs.UnitOf(weight.Output) }),
                [.. Biases.Select((bias, k) => bias / outputs.UnitOf(k))]
            )
            : this;

    /// <summary>
    /// The model as a start for a problem. It may come from rows that differ in which tags they have at all, so an output of a vector
    /// label that has no weights, or needs none, starts afresh.
    /// </summary>
    public LinearModel AsStartFor(Problem problem)
    {
        if (problem.Loss is not OutputsLoss loss)
            return this;
        var weights = Array.FindAll(Weights, weight => !loss.IsSettled(weight.Output));
        var used = weights.Select(weight => weight.Output).ToHashSet();
        return new(weights, [.. Biases.Select((bias, k) => used.Contains(k) ? bias : loss.BestBias(problem.Statistics, k))]);
    }
}
