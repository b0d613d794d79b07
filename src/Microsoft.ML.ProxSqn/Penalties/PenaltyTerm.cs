using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>One coordinate's penalty: g(x) = L1·|x| + (L2/2)·x² between Lower and Upper, and infinite outside.</summary>
internal readonly struct PenaltyTerm(double l1, double l2, double lower, double upper)
{
    public readonly double L1 = l1,
        L2 = l2,
        Lower = lower,
        Upper = upper;

    public static PenaltyTerm Free => new(0, 0, double.NegativeInfinity, double.PositiveInfinity);

    /// <summary>Whether nothing but the loss pulls on it, so that a dual point must zero its gradient exactly.</summary>
    public bool IsUnpenalized => L1 == 0 && L2 == 0 && Lower < Upper;

    /// <summary>Whether it is also unbounded, so that g is 0 everywhere.</summary>
    public bool IsFree => IsUnpenalized && IsOpenTowards(1) && IsOpenTowards(-1);

    [MethodImpl(Jit.Inline)]
    public double Clamp(double x) =>
        x < Lower ? Lower
        : x > Upper ? Upper
        : x;

    /// <summary>g(x), for x within the bounds.</summary>
    [MethodImpl(Jit.Inline)]
    public double Value(double x) => L1 * Math.Abs(x) + 0.5 * L2 * x * x;

    /// <summary>The y that minimizes g(y) + (curvature/2)·y² − pull·y. With pull = curvature·z it is the prox at z.</summary>
    [MethodImpl(Jit.Inline)]
    public double Minimize(double pull, double curvature)
    {
        var excess = Math.Abs(pull) - L1;
        return Clamp(excess > 0 ? Math.CopySign(excess, pull) / (curvature + L2) : 0);
    }

    /// <summary>Whether g is differentiable at x.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsSmoothAt(double x) => x > Lower && x < Upper && (x != 0 || L1 == 0);

    /// <summary>g′(x), where g is smooth.</summary>
    [MethodImpl(Jit.Inline)]
    public double Slope(double x) => Math.CopySign(L1, x) + L2 * x;

    /// <summary>y, or the first kink or bound on the way to it from x.</summary>
    [MethodImpl(Jit.Inline)]
    public double StopAtKink(double x, double y) => Clamp(L1 > 0 && x * y < 0 ? 0 : y);

    /// <summary>
    /// How fast loss plus penalty falls in the better of the two directions, when the loss has this slope at x.
    /// It is 0 or less where x is optimal, and the further below 0, the further x is from moving.
    /// </summary>
    [MethodImpl(Jit.Inline)]
    public double Descent(double x, double slope)
    {
        var smooth = slope + L2 * x;
        var up = x < Upper ? -smooth - (x < 0 ? -L1 : L1) : double.NegativeInfinity;
        var down = x > Lower ? smooth - (x > 0 ? -L1 : L1) : double.NegativeInfinity;
        return up > down ? up : down;
    }

    /// <summary>Whether no bound stops a pull in this direction.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsOpenTowards(double pull) => double.IsInfinity(pull > 0 ? Upper : Lower);

    /// <summary>g*(pull) = sup pull·x − g(x). It is infinite if the pull beats L1 and neither L2 nor a bound holds x back.</summary>
    public double Conjugate(double pull)
    {
        var x = Minimize(pull, 0);
        return double.IsInfinity(x) ? double.PositiveInfinity : pull * x - Value(x);
    }
}
