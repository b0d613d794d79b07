using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>Which weights may leave their rest, the allowed value nearest zero.</summary>
internal enum Movable
{
    All,

    /// <summary>Those with a penalty factor of 0, as if l1 were infinite.</summary>
    Unpenalized,

    None,
}

/// <summary>
/// R = Σⱼ fⱼ (l1 |sⱼwⱼ| + (l2/2) (sⱼwⱼ)²) within bounds, in the solver's coordinates xⱼ = scaleⱼ·wⱼ. The column after the
/// last is the bias's, which is never penalized.
/// </summary>
/// <param name="Columns">What does not change along a path.</param>
/// <param name="L1">l1</param>
/// <param name="L2">l2</param>
internal sealed record ElasticNet(PenaltyColumns Columns, double L1, double L2)
{
    public Movable Movable { get; init; }

    /// <summary>If set, only these coordinates may leave their rest.</summary>
    public HashSet<int>? Support { get; init; }

    public bool IsZero => L1 == 0 && L2 == 0;

    [MethodImpl(Jit.Hot)]
    public PenaltyTerm Term(int column, int coordinate)
    {
        if (column == Columns.Count)
            return Columns.HasBias ? PenaltyTerm.Free : default;
        var limits = Columns.LimitsOf(column);
        var held = Columns.IsConstant(column) || Movable == Movable.None || (Movable == Movable.Unpenalized && limits.Factor > 0);
        if (held || Support?.Contains(coordinate) == false)
            limits = limits.Fixed;
        double unit = Columns.Units[column],
            scale = Columns.Scales[column];
        return new PenaltyTerm(
            Finite(L1 * Columns.Thresholds[column]),
            Finite(L2 * Columns.Thresholds[column] * unit),
            limits.Lower * scale,
            limits.Upper * scale
        );
    }

    /// <summary>An infinite strength times a weight of zero would be NaN.</summary>
    [MethodImpl(Jit.Inline)]
    private static double Finite(double strength) => strength < 1e150 ? strength : 1e150;
}
