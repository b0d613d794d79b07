namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>How the penalty grows with a weight u, as the lasso sees it.</summary>
public enum PenaltyShape
{
    /// <summary>The lasso: its slope is l1 everywhere, so it shrinks every weight.</summary>
    L1,

    /// <summary>The minimax concave penalty: its slope is l1 − |u|/γ, down to 0.</summary>
    Mcp,

    /// <summary>The smoothly clipped absolute deviation: its slope is l1 up to |u| = l1, and falls evenly to 0 at γ·l1.</summary>
    Scad,
}
