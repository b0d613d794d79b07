namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// A penalty R of your own, which l1 multiplies in place of the lasso's. It must be convex, finite, never negative, and 0 at 0.
/// It sees one weight for each slot of the feature vector, standardized if the fit standardizes; with several classes, all of the
/// first class's, then the second's, and so on. It is called from many threads at once, so it must be thread-safe. An exception
/// from it comes out of <c>Fit</c> as it is.
/// </summary>
public interface ICustomPenalty
{
    /// <summary>R(weights)</summary>
    /// <param name="weights">All weights, without the bias.</param>
    double Value(ReadOnlySpan<double> weights);

    /// <summary>Replaces the weights v by the u that minimizes stepSize·R(u) + ‖u − v‖²/2.</summary>
    /// <param name="weights">v on entry, and u on return.</param>
    /// <param name="stepSize">A number above 0, which includes l1.</param>
    void Prox(Span<double> weights, double stepSize);
}

/// <summary>A penalty that also knows its convex conjugate, which gives the fit a duality gap.</summary>
public interface ICustomPenaltyWithConjugate : ICustomPenalty
{
    /// <summary>
    /// The supremum of slopes·u − R(u) over all u. For a norm it is 0 where the dual norm is at most 1, and
    /// <see cref="double.PositiveInfinity"/> elsewhere.
    /// </summary>
    /// <param name="slopes">One number for each weight.</param>
    double Conjugate(ReadOnlySpan<double> slopes);
}
