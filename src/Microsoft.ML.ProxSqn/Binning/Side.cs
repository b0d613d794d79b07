using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Binning;

internal enum SideKind
{
    /// <summary>The values from a cut up.</summary>
    Cut,

    /// <summary>One level of a category.</summary>
    Level,

    /// <summary>NaN.</summary>
    Missing,
}

/// <summary>A condition on one variable: that its code lies in a range, both ends included, or that it does not.</summary>
internal readonly record struct Side(SideKind Kind, byte First, byte Last, bool IsNegated = false)
{
    public static Side Always => new(SideKind.Level, 0, byte.MaxValue);

    public Side Negated => this with { IsNegated = !IsNegated };

    [MethodImpl(Jit.Inline)]
    public bool Holds(int code) => ((uint)(code - First) <= (uint)(Last - First)) != IsNegated;
}
