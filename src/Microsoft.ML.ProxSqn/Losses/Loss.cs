using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>A convex loss of a row's margin, whose infimum is 0 for every label.</summary>
internal abstract class Loss
{
    /// <summary>The share that stands in for a class, or a mean count, of zero, to keep the bias finite.</summary>
    protected const double Vanishing = 1e-13;

    /// <summary>MacKay's π/8, for a next step that is about 0.6 of the last.</summary>
    private const double SmoothingVariance = 0.15;

    public abstract LabelDomain Domain { get; }

    /// <summary>Margins a row: 1, or the number of classes.</summary>
    public virtual int Outputs => 1;

    /// <summary>Entries a row in arrays: 1, or the number of classes rounded up to whole vectors.</summary>
    public int Stride => Domain is LabelDomain.Classes or LabelDomain.Numbers or LabelDomain.Tags ? Simd.RoundUp(Outputs) : 1;

    /// <summary>How the rows store their labels.</summary>
    public virtual LabelLayout Labels => default;

    /// <summary>With several outputs, how a row's Hessian follows from its curvatures.</summary>
    public virtual RowHessian RowHessian => default;

    /// <summary>How far a margin can move before the curvature is another. Infinite for a quadratic.</summary>
    public virtual double Reach => 1;

    public bool IsQuadratic => double.IsInfinity(Reach);

    /// <summary>A bound on the curvature, or null if there is none.</summary>
    public abstract double? LargestCurvature { get; }

    /// <summary>Whether the curvature drops to zero at some margin, so that rows enter and leave the Hessian abruptly.</summary>
    public virtual bool HasKink => false;

    /// <summary>Whether it sees only the differences between rows' margins, so that the stored model has no bias.</summary>
    public virtual bool IsRelative => false;

    /// <summary>Whether it has a <see cref="FenchelGap"/>, without which there is no duality gap.</summary>
    public virtual bool HasConjugate => true;

    /// <summary>Whether its curvature dies away exponentially on both sides, so that it needs <see cref="Smooth"/>.</summary>
    public virtual bool Saturates => false;

    /// <summary>The range of the share that <see cref="Majorize"/> is given, and so where it starts.</summary>
    public virtual (double First, double Most) Majorization => (0, 0);

    /// <summary>Fills in values, slopes and curvatures.</summary>
    public abstract void Evaluate(in LossChunk chunk);

    /// <summary>Multiplies each row's change of margin by that row's Hessian, in place.</summary>
    public virtual void MultiplyByCurvature(ReadOnlySpan<double> curvatures, Span<double> changes) =>
        Vectors.Multiply(changes, curvatures, changes);

    /// <summary>The trace of each row's Hessian: either the curvatures themselves, or <paramref name="scratch"/> filled in.</summary>
    public virtual ReadOnlySpan<double> Traces(in LossChunk chunk, Span<double> scratch) => chunk.Curvatures[..chunk.Count];

    /// <summary>
    /// Raises the curvatures that <see cref="Evaluate"/> gave by the share <paramref name="majorization"/> of the way to a quadratic
    /// that lies above the loss, so that a step also heeds the rows for which the loss is flat at present.
    /// </summary>
    public virtual void Majorize(in LossChunk chunk, double majorization) { }

    /// <summary>
    /// Raises the curvatures of rows where the loss is flat to about their mean over a move as large as <paramref name="changes"/>. A long
    /// row is otherwise a wall that a step does not see until it runs into it. The changes are lost.
    /// </summary>
    public virtual void Smooth(in LossChunk chunk, Span<double> changes) { }

    /// <summary>Cuts back the shifts of a row's slopes that would leave the conjugate's domain, if it can do so and leave the others be.</summary>
    public virtual void Confine(in LossChunk chunk, int row, Span<double> shifts) { }

    /// <summary>
    /// The conjugate, as the certificate needs it: a bound, tight to second order, on loss(z) + loss*(θ + Δ) − (θ + Δ)·z for
    /// one row with slope θ and curvature h at z. It is infinite if θ + Δ is outside the conjugate's domain.
    /// </summary>
    public abstract double FenchelGap(in LossChunk chunk, int row, ReadOnlySpan<double> shifts);

    /// <summary>The best constant margin of one output if there are no offsets, or a guess at it.</summary>
    public abstract double BestBias(ColumnStatistics labels, int output);

    /// <summary>The size of the label's variation, for a loss whose margins are in the label's units, and otherwise 1.</summary>
    public virtual double Spread(ColumnStatistics labels, bool hasBias) => 1;

    /// <summary>About the size of a row's slope under the null model.</summary>
    public virtual double TypicalSlope(double nullLoss, double meanCurvature) =>
        HasKink ? Math.Min(Reach, Math.Sqrt(2 * nullLoss)) : Math.Sqrt(2 * nullLoss * meanCurvature);

    /// <summary>About the trace of a row's Hessian.</summary>
    public virtual double TypicalCurvature(double nullLoss, double meanCurvature) => meanCurvature;

    /// <summary>The mean loss below which nothing is left to explain but rounding.</summary>
    public virtual double Negligible(ColumnStatistics labels, bool hasBias) => 100 * Vanishing * Outputs;

    /// <summary>
    /// One over the temperature at which a sigmoid is about its own average over a normal change of margin, by MacKay's probit rule.
    /// </summary>
    [MethodImpl(Jit.Inline)]
    protected static Vector512<double> InverseTemperature(Vector512<double> change) =>
        Vector512<double>.One / Vector512.Sqrt(Vector512<double>.One + change * change * SmoothingVariance);

    /// <summary>
    /// The Fenchel gap of eᶻ where it equals <paramref name="mass"/>: (m + Δ) log(1 + Δ/m) − Δ, bounded without a logarithm.
    /// </summary>
    [MethodImpl(Jit.Inline)]
    protected static double ExponentialGap(double mass, double shift) =>
        shift == 0 ? 0
        : mass + shift < 0 ? double.PositiveInfinity
        : shift * shift / (2 * mass + (shift < 0 ? shift : 0));
}
