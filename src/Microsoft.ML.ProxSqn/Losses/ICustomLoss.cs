namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// A loss of your own. It must be convex and differentiable in the margin, and never negative. It is called from many threads at
/// once, so it must be thread-safe. An exception from it comes out of <c>Fit</c> as it is.
/// </summary>
public interface ICustomLoss
{
    /// <summary>Fills in each row's loss and its two derivatives by the margin. All spans have the same length.</summary>
    /// <param name="labels">y. For a binary trainer it is 0 or 1.</param>
    /// <param name="margins">z: the weights times the features, plus the bias and any offset.</param>
    /// <param name="values">loss(y, z), without the row's weight.</param>
    /// <param name="slopes">The first derivative.</param>
    /// <param name="curvatures">The second derivative. Where it jumps, either side's will do.</param>
    void Evaluate(
        ReadOnlySpan<double> labels,
        ReadOnlySpan<double> margins,
        Span<double> values,
        Span<double> slopes,
        Span<double> curvatures
    );
}

/// <summary>A loss that also knows its convex conjugate, which gives the fit a duality gap.</summary>
public interface ICustomLossWithConjugate : ICustomLoss
{
    /// <summary>The supremum of slope·z − loss(label, z) over all z, which may be <see cref="double.PositiveInfinity"/>.</summary>
    /// <param name="label">y</param>
    /// <param name="slope">Any number.</param>
    double Conjugate(double label, double slope);
}
