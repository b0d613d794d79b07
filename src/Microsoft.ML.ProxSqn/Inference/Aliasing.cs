using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>Finds the coordinates that earlier ones already determine. As in R, the bias comes first and the later of two copies gives way.</summary>
internal static class Aliasing
{
    /// <summary>A column that has less than this share of its curvature to itself may owe even that to the sums' rounding.</summary>
    private const double LeastShare = 1e-11;

    /// <summary>A total that was rounded to a float differs from its parts by up to this share of its size, however small its spread is.</summary>
    private const double FloatRounding = 1.2e-7;

    /// <summary>A column far from zero may well be exact, so rounding is blamed for no more than this share.</summary>
    private const double MostRounding = 1e-4;

    /// <summary>The candidates that are not aliased, by a Cholesky factorization that passes over every vanishing pivot.</summary>
    [MethodImpl(Jit.Hot)]
    public static int[] Independent(WorkingSet set, SquareMatrix hessian, IEnumerable<int> candidates)
    {
        var (problem, kept, factor) = (set.Problem, new List<int>(), new List<double[]>());
        foreach (var i in candidates.OrderByDescending(set.IsBias))
        {
            problem.Resources.ThrowIfCancelled();
            var row = new double[kept.Count + 1];
            for (var j = 0; j < kept.Count; j++)
                row[j] = (hessian[i, kept[j]] - Vectors.Dot(row.AsSpan(0, j), factor[j])) / factor[j][j];
            var pivot = hessian[i, i] - Vectors.Dot(row, row);
            var rounding = FloatRounding * problem.Centers[set.Columns[i]] * problem.InverseScales[set.Columns[i]];
            if (!(pivot > (LeastShare + Math.Min(rounding * rounding, MostRounding)) * hessian[i, i]))
                continue;
            row[^1] = Math.Sqrt(pivot);
            kept.Add(i);
            factor.Add(row);
        }
        return [.. kept];
    }
}
