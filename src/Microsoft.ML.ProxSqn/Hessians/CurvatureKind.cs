namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The matrix H that scales the solver's proximal steps. Every kind reaches the same model.</summary>
public enum CurvatureKind
{
    /// <summary>
    /// <see cref="SampledHessian"/>, <see cref="HessianFree"/> or <see cref="Diagonal"/>, whichever costs least for the data's shape.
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
    /// support with a ridge term.
    /// </summary>
    HessianFree,

    /// <summary>
    /// A diagonal, with variance-reduced steps of one row each. It suits a huge support with a ridge term on sparse rows, as on text.
    /// Newton steps take over where those crawl. They do all the work for streamed rows, a cluster, groups of features, a custom
    /// penalty or loss, a refit, and the quantile and log-link losses.
    /// </summary>
    Diagonal,
}
