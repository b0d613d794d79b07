namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// A penalty factor, bounds, a direction, a group or an exclusion for some features, which are picked by <see cref="Name"/> or by <see cref="Index"/>.
/// Where rules overlap, a later one overrides what it sets. A rule that matches nothing is an error.
/// </summary>
public sealed class FeatureRule
{
    /// <summary>
    /// A slot's name, or that of a column that was concatenated into the features. It also matches every slot that starts with it and
    /// a dot: <c>City</c> matches <c>City.Oslo</c>.
    /// </summary>
    public string? Name { get; set; }

    /// <summary>The first slot's place in the feature vector, for slots without names.</summary>
    public int? Index { get; set; }

    /// <summary>The number of slots from <see cref="Index"/> on. The default is 1.</summary>
    public int Count { get; set; } = 1;

    /// <summary>Multiplies both penalties of these features. 0 keeps them in the model whatever l1 is. The default is 1.</summary>
    public double PenaltyFactor
    {
        get => GivenFactor ?? 1;
        set => GivenFactor = value;
    }

    /// <summary>The least weight, in the feature's own units.</summary>
    public double? LowerBound { get; set; }

    /// <summary>The greatest weight, in the feature's own units.</summary>
    public double? UpperBound { get; set; }

    /// <summary>
    /// Which way these features may move the score, in every row and with shapes too. Without shapes it bounds the weights' sign. Multiclass
    /// models refuse it.
    /// </summary>
    public Monotonicity Monotone { get; set; }

    /// <summary>Whether these features' weights are held at 0.</summary>
    public bool Exclude { get; set; }

    /// <summary>
    /// Whether these features enter or leave the model together (the group lasso). Groups must not overlap. A group's members share
    /// one <see cref="PenaltyFactor"/>, and their bounds can only be 0.
    /// </summary>
    public bool IsGroup { get; set; }

    internal double? GivenFactor { get; private set; }

    internal FeatureRule Copy() => (FeatureRule)MemberwiseClone();
}
