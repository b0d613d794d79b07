using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>An <see cref="BasisExpansion"/> builds the Hessians on its columns itself.</summary>
internal interface IOwnHessians
{
    /// <summary>The fewest sampled rows that are worth having for each coordinate.</summary>
    double LeastRowsPerCoordinate { get; }

    /// <summary>Roughly the nanoseconds that a row adds to a matrix of this size.</summary>
    double RowCost(int size);

    /// <param name="sample">The rows.</param>
    /// <param name="costs">The choices that stored columns would get.</param>
    /// <param name="solver">What will use it.</param>
    /// <param name="last">The Hessian that it replaces, if that <see cref="Hessian.IsOfUseToNext"/>.</param>
    Hessian Build(HessianSample sample, HessianCosts costs, InnerSolver solver, Hessian? last);
}
