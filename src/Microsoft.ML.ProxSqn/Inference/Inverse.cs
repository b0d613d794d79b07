using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>The inverse of a Hessian on the coordinates that are estimated.</summary>
internal sealed class Inverse
{
    /// <summary>A share of a coordinate's first curvature that changes no answer, but keeps it finite if all its rows have none left.</summary>
    private const double Definite = 1e-24;

    private readonly double[] _factor;
    private readonly int[] _free;
    private readonly int _stride;

    /// <param name="hessian">The Hessian.</param>
    /// <param name="free">The coordinates.</param>
    /// <param name="first">The Hessian where the estimation started.</param>
    [MethodImpl(Jit.Hot)]
    public Inverse(SquareMatrix hessian, int[] free, SquareMatrix first)
    {
        (_free, _stride) = (free, Cholesky.StrideFor(free.Length));
        _factor = new double[free.Length * _stride];
        for (var i = 0; i < free.Length; i++)
        {
            for (var j = i; j < free.Length; j++)
                _factor[i * _stride + j] = hessian[free[i], free[j]];
            _factor[i * _stride + i] += Definite * first[free[i], free[i]];
        }
        Cholesky.Factor(_factor, free.Length, _stride);
    }

    /// <summary>H⁻¹v, with zeros for the other coordinates.</summary>
    public double[] Times(double[] v)
    {
        var (own, result) = (Array.ConvertAll(_free, i => v[i]), new double[v.Length]);
        Cholesky.Solve(_factor, _stride, own);
        for (var i = 0; i < own.Length; i++)
            result[_free[i]] = own[i];
        return result;
    }
}
