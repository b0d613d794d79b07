namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The matrix H that scales the solver's proximal steps. Every kind reaches the same model.</summary>
public enum CurvatureKind
{
    /// <summary>
    /// <see cref="SampledHessian"/> or <see cref="HessianFree"/>, whichever costs less for the working set at hand.
    /// It is <see cref="RankOne"/> if an option is set that only that kind has.
    /// </summary>
    Auto,

    /// <summary>
    /// A multiple of the identity less a rank-one term, renewed from sub-sampled Hessian-vector products, as in the paper.
    /// </summary>
    RankOne,

    /// <summary>The whole sub-sampled Hessian on a working set of features.</summary>
    SampledHessian,

    /// <summary>The identity, which makes the method Prox-SVRG.</summary>
    None,

    /// <summary>
    /// The sub-sampled Hessian, known only by its products with vectors, which run on all threads and need no matrix. It suits a huge
    /// support with a ridge term, as on text.
    /// </summary>
    HessianFree,
}
