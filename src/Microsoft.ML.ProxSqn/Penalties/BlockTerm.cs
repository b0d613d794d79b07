namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>The coordinates of one block.</summary>
/// <param name="Lead">The block's number, which is the coordinate of its first member.</param>
/// <param name="Places">Where each is in the solver's vectors.</param>
/// <param name="Terms">Each one's own elastic net, which the block's term comes on top of.</param>
/// <param name="Units">What the penalty sees of each: uⱼ = unitⱼ·xⱼ.</param>
/// <param name="Strength">l1 times the block's penalty factor.</param>
/// <param name="Columns">The columns that they belong to.</param>
internal sealed record Block(int Lead, int[] Places, PenaltyTerm[] Terms, double[] Units, double Strength, PenaltyColumns Columns);

/// <summary>
/// A convex penalty that ties a block of coordinates together. It needs a value and a prox; the rest makes it quicker or proves
/// more. Vectors are the solver's whole ones, of which it touches only its places.
/// </summary>
internal abstract class BlockTerm(Block block)
{
    public Block Block => block;

    public int[] Places { get; } = block.Places;

    /// <summary>Its value, without its members' own terms.</summary>
    public abstract double Value(ReadOnlySpan<double> x);

    /// <summary>The y that minimizes it, its members' terms and Σ (curvatureⱼ/2)·yⱼ² − dualⱼ·yⱼ.</summary>
    public abstract void Minimize(ReadOnlySpan<double> duals, ReadOnlySpan<double> curvatures, Span<double> y);

    /// <summary>Raises curvatures to the nearest that <see cref="Minimize"/> can take.</summary>
    public virtual void Admit(Span<double> curvatures) { }

    /// <summary>The squared distance of the loss's slopes from those at which x would be optimal.</summary>
    public abstract double SquaredDistance(ReadOnlySpan<double> x, ReadOnlySpan<double> slopes);

    /// <summary>The loss's slopes as a multiple of what would move the block from zero.</summary>
    public abstract double DualNorm(ReadOnlySpan<double> slopes);

    /// <summary>The largest share, up to 1, of the loss's slopes at which <see cref="Conjugate"/> is finite even without l2.</summary>
    public virtual double DualScale(ReadOnlySpan<double> slopes) => Math.Min(1, 1 / DualNorm(slopes));

    /// <summary>The conjugate of it and its members' terms, at −<paramref name="scale"/> times the loss's slopes.</summary>
    public abstract double Conjugate(ReadOnlySpan<double> slopes, double scale);

    /// <summary>Whether it is smooth anywhere that matters. If not, steps can use nothing but its prox.</summary>
    public virtual bool HasHessian => false;

    /// <summary>Whether it is twice differentiable at x. If so, <see cref="AddSlopes"/> and <see cref="AddProduct"/> give how.</summary>
    public virtual bool IsSmoothAt(ReadOnlySpan<double> x) => false;

    /// <summary>Adds its gradient at x, and the curvatures of a separable quadratic that lies above it.</summary>
    public virtual void AddSlopes(ReadOnlySpan<double> x, Span<double> slopes, Span<double> diagonal) { }

    /// <summary>Adds its Hessian at x times a direction.</summary>
    public virtual void AddProduct(ReadOnlySpan<double> x, ReadOnlySpan<double> direction, Span<double> product) { }
}
