using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>One non-zero weight of a model.</summary>
public sealed class Coefficient
{
    private readonly SlotNames _names;

    internal Coefficient(SlotNames names, int index, int output, double weight, double standardizedWeight) =>
        (_names, Index, ClassIndex, Weight, StandardizedWeight) = (names, index, output, weight, standardizedWeight);

    /// <summary>The feature's slot name, or for example <c>Features[12]</c> if it has none.</summary>
    public string Name => _names.Feature(Index);

    /// <summary>The feature's place in the feature vector.</summary>
    public int Index { get; }

    /// <summary>The class that the weight belongs to, from 0. It is 0 for all but multiclass models.</summary>
    public int ClassIndex { get; }

    /// <summary>That class's name, or null if the model is not a multiclass one.</summary>
    public string? ClassName => _names.Classes?[ClassIndex];

    /// <summary>The weight, in the feature's own units.</summary>
    public double Weight { get; }

    /// <summary>
    /// The weight times the feature's standard deviation, by which features can be compared. A model alone does not know that, so from
    /// <c>GetCoefficients</c> it is NaN.
    /// </summary>
    public double StandardizedWeight { get; }

    /// <summary>The name and the weight.</summary>
    public override string ToString() => FormattableString.Invariant($"{ReportText.Label(this)} = {Weight:G6}");
}
