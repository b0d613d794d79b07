using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Losses;

/// <summary>
/// The Hessian of a row with several outputs, from the curvatures c that its loss gives: diag(c) − uuᵀ, a diagonal less a rank-one term.
/// </summary>
/// <param name="IsCoupled">
/// Whether u is c, which adds up to 1, as for a loss that sees only the differences of its margins. Otherwise u is 0.
/// </param>
internal readonly record struct RowHessian(bool IsCoupled)
{
    /// <summary>An output's entry of u.</summary>
    [MethodImpl(Jit.Inline)]
    public double Factor(double curvature) => IsCoupled ? curvature : 0;

    /// <summary>An output's entry of the Hessian's diagonal.</summary>
    [MethodImpl(Jit.Inline)]
    public double Diagonal(double curvature) => curvature * (1 - Factor(curvature));

    /// <inheritdoc cref="Diagonal(double)"/>
    [MethodImpl(Jit.Inline)]
    public Vector512<double> Diagonal(Vector512<double> curvatures) =>
        IsCoupled ? curvatures * (Vector512<double>.One - curvatures) : curvatures;
}
