namespace Microsoft.ML.Trainers.ProxSqn.Problems;

/// <summary>One non-zero weight, in its feature's own units.</summary>
internal readonly record struct Weight(int Column, int Output, double Value);

/// <summary>A model in the features' own units, which means the same to every fold.</summary>
internal sealed record LinearModel(Weight[] Weights, double[] Biases)
{
    /// <summary>The number of columns that have a weight for some output.</summary>
    public int CountFeatures() => Biases.Length == 1 ? Weights.Length : Weights.DistinctBy(weight => weight.Column).Count();
}
