namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>What the user asks of one feature's weight: its penalty factor f, and its bounds in the feature's own units.</summary>
internal readonly record struct FeatureLimits(double Factor, double Lower, double Upper)
{
    public static FeatureLimits None => new(1, double.NegativeInfinity, double.PositiveInfinity);

    /// <summary>The allowed weight nearest zero.</summary>
    public double Rest =>
        Lower > 0 ? Lower
        : Upper < 0 ? Upper
        : 0;

    /// <summary>The same, with the weight held at <see cref="Rest"/>.</summary>
    public FeatureLimits Fixed => this with { Lower = Rest, Upper = Rest };
}
