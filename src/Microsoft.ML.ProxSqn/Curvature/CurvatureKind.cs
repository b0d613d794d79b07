namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The matrix H that scales the solver's proximal steps. Every kind reaches the same model.</summary>
public enum CurvatureKind
{
    /// <summary>
    /// The kind that costs the least, which is <see cref="SampledHessian"/> with its form and sample chosen by cost.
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
}
