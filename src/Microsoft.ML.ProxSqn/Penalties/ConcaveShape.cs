namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>MCP or SCAD, known by its tangent at a weight's size t = |u|/l1: the line l1²·(intercept + share·t), which lies above it.</summary>
/// <param name="Kind">Which of them.</param>
/// <param name="Concavity">γ</param>
internal sealed record ConcaveShape(PenaltyShape Kind, double Concavity)
{
    /// <summary>The size up to which it is the lasso.</summary>
    private double Straight => Kind == PenaltyShape.Mcp ? 0 : 1;

    /// <summary>Null for the lasso. The defaults of γ are those of Zhang, and of Fan and Li, as ncvreg has them.</summary>
    public static ConcaveShape? Of(PenaltyShape kind, double? concavity) =>
        kind == PenaltyShape.L1 ? null : new(kind, concavity ?? (kind == PenaltyShape.Mcp ? 3 : 3.7));

    public (double Share, double Intercept) Tangent(double size)
    {
        var (bent, length) = (Math.Clamp(size, Straight, Concavity), Concavity - Straight);
        return ((Concavity - bent) / length, (bent * bent - Straight * Straight) / (2 * length));
    }

    public override string ToString() =>
        FormattableString.Invariant($"{(Kind == PenaltyShape.Mcp ? "MCP" : "SCAD")} with a Concavity of {Concavity:G4}");
}
