using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>One coordinate's elastic net: g(x) = l1·|x| + (l2/2)·x² between two bounds, and infinite outside.</summary>
internal readonly struct PenaltyTerm(double l1, double l2, double lower, double upper)
{
    public static PenaltyTerm Free => new(0, 0, double.NegativeInfinity, double.PositiveInfinity);

    /// <summary>g″, where g is smooth.</summary>
    public double Curvature => l2;

    /// <summary>The slope at its kink, and its bounds.</summary>
    public (double L1, double Lower, double Upper) Kinks => (l1, lower, upper);

    /// <summary>Whether its bounds leave it one value.</summary>
    public bool IsFixed => lower == upper;

    /// <summary>Whether nothing but the loss acts on it, so that a dual point must zero its gradient exactly.</summary>
    public bool IsUnpenalized => l1 == 0 && l2 == 0 && lower < upper;

    /// <summary>Whether it is also unbounded, so that g is 0 everywhere.</summary>
    public bool IsFree => IsUnpenalized && IsOpenTowards(1) && IsOpenTowards(-1);

    [MethodImpl(Jit.Inline)]
    public double Clamp(double x) =>
        x < lower ? lower
        : x > upper ? upper
        : x;

    /// <summary>The same term, kept between two more bounds.</summary>
    [MethodImpl(Jit.Inline)]
    public PenaltyTerm Within(double least, double most) => new(l1, l2, Math.Max(lower, least), Math.Min(upper, most));

    /// <summary>g(x), for x within the bounds.</summary>
    [MethodImpl(Jit.Inline)]
    public double Value(double x) => l1 * Math.Abs(x) + 0.5 * l2 * x * x;

    /// <summary>The y that minimizes g(y) + (curvature/2)·y² − dual·y. With dual = curvature·x − gradient it is a proximal gradient step.</summary>
    [MethodImpl(Jit.Inline)]
    public double Minimize(double dual, double curvature)
    {
        var excess = Math.Abs(dual) - l1;
        return Clamp(excess > 0 ? Math.CopySign(excess, dual) / (curvature + l2) : 0);
    }

    /// <summary>Whether g is differentiable at x.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsSmoothAt(double x) => x > lower && x < upper && (x != 0 || l1 == 0);

    /// <summary>g′(x), where g is smooth.</summary>
    [MethodImpl(Jit.Inline)]
    public double Slope(double x) => Math.CopySign(l1, x) + l2 * x;

    /// <summary>How fast g changes as x moves by <paramref name="step"/>.</summary>
    [MethodImpl(Jit.Inline)]
    public double SlopeAlong(double x, double step) => x == 0 ? l1 * Math.Abs(step) : Slope(x) * step;

    /// <summary>y, or the first kink or bound on the way to it from x.</summary>
    [MethodImpl(Jit.Inline)]
    public double StopAtKink(double x, double y) => Clamp(l1 > 0 && x * y < 0 ? 0 : y);

    /// <summary>
    /// How fast loss plus penalty falls in the better of the two directions, when the loss has this slope at x.
    /// It is 0 or less where x is optimal, and the further below 0, the further x is from moving.
    /// </summary>
    [MethodImpl(Jit.Inline)]
    public double Descent(double x, double slope)
    {
        var smooth = slope + l2 * x;
        var up = x < upper ? -smooth - (x < 0 ? -l1 : l1) : double.NegativeInfinity;
        var down = x > lower ? smooth - (x > 0 ? -l1 : l1) : double.NegativeInfinity;
        return up > down ? up : down;
    }

    /// <summary>The loss's slope as a multiple of what would move the coordinate from its rest. It is 0 if that pushes against a bound.</summary>
    [MethodImpl(Jit.Inline)]
    public double DualNorm(double slope)
    {
        // Taking l1 off and adding it again would lose a slope that is far smaller.
        var push = new PenaltyTerm(0, l2, lower, upper).Descent(Clamp(0), slope);
        return push > 0 ? push / l1 : 0;
    }

    /// <summary>Whether the coordinate could hand its weight to a copy of its column at no cost, and at what price a unit if so.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsLinearTowards(double direction, out double price) => (price = l1) > 0 && l2 == 0 && IsOpenTowards(direction);

    /// <summary>The largest share of a dual value that the kink alone holds, if nothing else would. Up to it, the conjugate is 0.</summary>
    [MethodImpl(Jit.Inline)]
    public double DualScale(double dual) => Math.Abs(dual) > l1 && IsOpenTowards(dual) && (l1 > 0 || l2 == 0) ? l1 / Math.Abs(dual) : 1;

    /// <summary>g*(dual) = sup dual·x − g(x). It is infinite if the dual value beats l1 and neither l2 nor a bound holds x back.</summary>
    [MethodImpl(Jit.Inline)]
    public double Conjugate(double dual)
    {
        var x = Minimize(dual, 0);
        return double.IsInfinity(x) ? double.PositiveInfinity : dual * x - Value(x);
    }

    /// <summary>Whether no bound stops a move in this direction.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsOpenTowards(double direction) => double.IsInfinity(direction > 0 ? upper : lower);
}
