using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>
/// Bounds the Newton steps of rare columns. Their few rows may have next to no curvature where they stand, so a step would send
/// them far past where the quadratic model holds.
/// </summary>
internal static class TrustRegion
{
    /// <summary>How far a step may move the margins of the column's own rows, in multiples of the loss's reach.</summary>
    private const double StepRadius = 2;

    /// <summary>A linearized slope leaves the conjugate's domain at about one reach, so a proof keeps well within that.</summary>
    private const double ProofRadius = 0.5;

    /// <summary>Gradient steps crawl along the valley between nearly dependent columns, so for them it ends much sooner.</summary>
    private const double GradientProofRadius = 0.005;

    /// <summary>
    /// The set's penalty for a step from x. Without the bounds, a line search would cut every coordinate's step for the sake of a few.
    /// A large weight may always double, or go to zero.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public static SetPenalty ForStep(WorkingSet set, double[] x)
    {
        var terms = (PenaltyTerm[]?)null;
        for (var i = 0; i < x.Length; i++)
        {
            if (Math.Abs(x[i]) + StepRadius * Reach(set, i) is var radius and < double.PositiveInfinity)
                (terms ??= [.. set.Regularizer.Terms])[i] = terms[i].Within(x[i] - radius, x[i] + radius);
        }
        return terms is null ? set.Regularizer : new SetPenalty(terms, set.Regularizer.Blocks);
    }

    /// <summary>
    /// A penalty for a proof's step from x, in which weights can only shrink so far. One that is held back has a slope below its
    /// threshold, so the dual point stays feasible.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public static SetPenalty ForProof(WorkingSet set, SetPenalty penalty, double[] x, InnerSolver solver)
    {
        var (terms, radius) = ((PenaltyTerm[]?)null, solver == InnerSolver.Gradient ? GradientProofRadius : ProofRadius);
        for (var i = 0; i < x.Length; i++)
        {
            if (Math.Abs(x[i]) - radius * Reach(set, i) is var least and > 0 && penalty.Terms[i].IsLinearTowards(x[i], out _))
                (terms ??= [.. penalty.Terms])[i] =
                    x[i] > 0 ? terms[i].Within(least, double.PositiveInfinity) : terms[i].Within(double.NegativeInfinity, -least);
        }
        return terms is null ? penalty : new SetPenalty(terms, penalty.Blocks);
    }

    /// <summary>The step that moves a rare column's rows by the loss's reach, as a root mean square. It is infinite for other coordinates.</summary>
    [MethodImpl(Jit.Inline)]
    private static double Reach(WorkingSet set, int i)
    {
        var (problem, column) = (set.Problem, set.Columns[i]);
        return problem.Loss.HasKink || problem.IsCommon(column) || set.Regularizer.IsInBlock(i) || problem.Penalties.IsConstant(column)
            ? double.PositiveInfinity
            : problem.Loss.Reach * Math.Sqrt(Math.Max(1.0, problem.Statistics.NonZeros[column]) / problem.Statistics.Rows);
    }
}
