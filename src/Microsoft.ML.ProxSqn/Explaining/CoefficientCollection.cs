using System.Collections.ObjectModel;
using Microsoft.ML.Trainers.ProxSqn.Explaining;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>A model's non-zero weights, by slot and then by class, and its biases.</summary>
public sealed class CoefficientCollection : ReadOnlyCollection<Coefficient>
{
    internal CoefficientCollection(LinearPart part)
        : base(part.Coefficients()) => Biases = Array.ConvertAll(part.Weights.Biases, bias => (double)bias);

    /// <summary>The bias, or one for each class.</summary>
    public IReadOnlyList<double> Biases { get; }
}
