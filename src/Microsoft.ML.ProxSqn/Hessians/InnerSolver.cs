namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>What minimizes a quadratic model. <see cref="HessianCosts.SolverFor"/> chooses it, once for each Hessian.</summary>
internal enum InnerSolver
{
    /// <summary>Coordinate descent, with Newton's step on the face where that crawls.</summary>
    ActiveSet,

    /// <summary>Accelerated gradient steps, which need only whole products. If they crawl, the active-set method takes over.</summary>
    Gradient,

    /// <summary>Gradient steps alone, for a penalty that is known only by its prox.</summary>
    ProxOnly,
}
