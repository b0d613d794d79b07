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
/// R, in the solver's coordinates xⱼ = scaleⱼ·wⱼ: the elastic net Σⱼ fⱼ (l1 |sⱼwⱼ| + (l2/2) (sⱼwⱼ)²) within bounds, with any blocks'
/// terms in place of their l1 parts. The column after the last is the bias's, which is never penalized.
/// </summary>
/// <param name="Columns">What does not change along a path.</param>
/// <param name="L1">l1</param>
/// <param name="L2">l2</param>
internal sealed record Penalty(PenaltyColumns Columns, double L1, double L2)
{
    /// <summary>With more unpenalized columns than this, a dual point cannot be expected to meet their equations.</summary>
    private const int MostUnpenalized = 1000;

    /// <summary>An infinite strength times a weight of zero would be NaN.</summary>
    private const double Strongest = 1e150;

    public Movable Movable { get; init; }

    /// <summary>If set, only these coordinates may leave their rest.</summary>
    public HashSet<int>? Support { get; init; }

    /// <summary>The coordinates that keep only a share of l1, where it stands in for a concave penalty. Screening takes the others' l1 for all.</summary>
    public Dictionary<int, double>? Shares { get; init; }

    /// <summary>What R lacks then to touch the concave penalty.</summary>
    public double Intercept { get; init; }

    /// <summary>A column's terms count as 0 if its l1 and its l2 are both below these.</summary>
    public (double Slope, double Curvature) Negligible { get; private init; }

    public bool IsZero => L1 == 0 && L2 == 0;

    /// <summary>Whether it holds any weight at zero.</summary>
    public bool Selects => L1 > 0;

    /// <summary>Whether a duality gap can be had.</summary>
    public bool HasConjugate =>
        !IsZero && Columns.Unpenalized <= MostUnpenalized && !(Selects && Columns.Blocks is { HasConjugate: false });

    /// <summary>The penalty that holds all but these weights at rest, and leaves those alone.</summary>
    public static Penalty Holding(PenaltyColumns columns, Movable movable) => new(columns, 0, 0) { Movable = movable };

    /// <summary>A slope of the loss up to which a column's weights surely stay at zero, whatever their block.</summary>
    [MethodImpl(Jit.Inline)]
    public double ThresholdOf(int column) => Columns.Blocks is { HoldsAsLassoDoes: false } ? 0 : L1 * Columns.Threshold(column);

    /// <summary>The factor on the 2-norm of a column's outputs, where those are its blocks.</summary>
    [MethodImpl(Jit.Inline)]
    public double RadiusOf(int column) => LeadOf(column, 0) < 0 ? 0 : ThresholdOf(column) * Columns.Blocks!.ColumnNorm!.Value;

    /// <summary>The same penalty with its kinks weaker by a share.</summary>
    public Penalty Weakened(double share) => this with { L1 = L1 * (1 - share) };

    /// <summary>The same penalty without the terms that are below a slope and a curvature.</summary>
    public Penalty Without(double slope, double curvature) =>
        L1 * Columns.LeastThreshold < slope ? this with { Negligible = (slope, curvature) } : this;

    [MethodImpl(Jit.Inline)]
    public bool IsNegligible(int column) =>
        L1 * Columns.Threshold(column) < Negligible.Slope && L2 * Columns.Threshold(column) * Columns.Unit(column) < Negligible.Curvature;

    /// <summary>The first coordinate of a weight's block, or −1 if it stands alone.</summary>
    [MethodImpl(Jit.Inline)]
    public int LeadOf(int column, int output) => Selects ? Columns.LeadOf(column, output) : -1;

    /// <summary>A coordinate's own term.</summary>
    [MethodImpl(Jit.Hot)]
    public PenaltyTerm Term(int column, int output)
    {
        if (column == Columns.Count)
            return Columns.HasBias ? PenaltyTerm.Free : default;

        var limits = Columns.LimitsOf(column);
        var isIdle = Columns.IsConstant(column) && !(Selects && Columns.Blocks is { MovesConstants: true });
        var held = isIdle || Movable == Movable.None || (Movable == Movable.Unpenalized && limits.Factor > 0);
        if (held || Support?.Contains(Columns.Layout.Coordinate(column, output)) == false)
            limits = limits.Fixed;

        double threshold = IsNegligible(column) ? 0 : Columns.Threshold(column),
            scale = Columns.Scale(column);
        var l1 = LeadOf(column, output) < 0 ? L1 : L1 * Columns.Blocks!.LassoShare;
        if (Shares is not null && Shares.TryGetValue(Columns.Layout.Coordinate(column, output), out var share))
            l1 *= share;
        return new PenaltyTerm(
            Finite(l1 * threshold),
            Finite(L2 * threshold * Columns.Unit(column)),
            limits.Lower * scale,
            limits.Upper * scale
        );
    }

    /// <summary>The term of a block whose members have these places.</summary>
    [MethodImpl(Jit.Hot)]
    public BlockTerm Term(int lead, int[] members, int[] places)
    {
        var (terms, units) = (new PenaltyTerm[members.Length], new double[members.Length]);
        for (var i = 0; i < members.Length; i++)
        {
            var (column, output) = Columns.Layout.Split(members[i]);
            (terms[i], units[i]) = (Term(column, output), Columns.Unit(column));
        }
        return Columns.Blocks!.Term(
            new Block(lead, places, terms, units, Finite(L1 * Columns.LimitsOf(Columns.Layout.Split(lead).Column).Factor), Columns)
        );
    }

    [MethodImpl(Jit.Inline)]
    private static double Finite(double strength) => strength < Strongest ? strength : Strongest;
}
