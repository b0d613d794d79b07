using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Certificates;

/// <summary>
/// The dual objective, a lower bound on P*, at a point θ that is known through u = Σ ω̄ᵢθᵢxᵢ and through how far it is from the
/// snapshot's own slopes. Its loss part is F(x̃) − x̃ᵀu less the rows' Fenchel gaps, so it needs no pass. If θ must shrink to
/// sθ to become feasible, that part is at least s times itself, as every loss's conjugate is convex and at most 0 at 0.
/// </summary>
internal static class DualBound
{
    /// <summary>A hair inside the feasible set, so that rounding cannot leave it.</summary>
    private const double Inside = 1 - 1e-13;

    /// <summary>Centering a column that lies this many deviations from zero doubles the rounding in its slope.</summary>
    private const double FarFromZero = 1e4;

    /// <param name="snapshot">x̃ and F(x̃).</param>
    /// <param name="sums">u over all columns.</param>
    /// <param name="outside">The coordinates and blocks outside the working set that u may move from their rest.</param>
    /// <param name="fenchelGap">The rows' Fenchel gaps, weighted and added up.</param>
    /// <param name="rounding">A slope that counts as zero on an unpenalized coordinate.</param>
    public static double At(Snapshot snapshot, Rented<double> sums, List<Candidate> outside, double fenchelGap, double rounding)
    {
        var set = snapshot.Set;
        var slopes = set.Slopes(sums);
        var scale = ScaleOn(set, slopes, rounding);
        if (scale == 0)
            return 0;

        var lossPart = snapshot.Loss + snapshot.Smoothing - snapshot.SmoothingGap - Vectors.Dot(snapshot.Point, slopes) - fenchelGap;
        var violated = outside.FindAll(candidate => candidate.DualNorm > 1).ConvertAll(candidate => candidate.Coordinate);
        var rest = violated.Count == 0 ? null : new WorkingSet(set.Problem, violated, set.Penalty);
        var restSlopes = rest?.Slopes(sums) ?? [];
        if (rest is not null)
        {
            restSlopes.AsSpan(^set.Problem.Loss.Outputs).Clear();
            scale = Math.Min(scale, ScaleOn(rest, restSlopes, rounding));
        }
        return scale > 0 ? Math.Max(Bound(1), Bound(Inside * scale)) : 0;

        double Bound(double s) => s * lossPart - set.Regularizer.Conjugate(slopes, s) - (rest?.Regularizer.Conjugate(restSlopes, s) ?? 0);
    }

    /// <summary>
    /// The penalty's part in the gap between a point of the set and a dual point with these slopes, if that met the unpenalized
    /// coordinates' equations.
    /// </summary>
    public static double PenaltyGap(Snapshot snapshot, SetPenalty penalty, double[] point, ReadOnlySpan<double> given)
    {
        var slopes = given.ToArray();
        var scale = ScaleOn(snapshot.Set, slopes, double.PositiveInfinity);
        var along = Vectors.Dot(point, slopes);
        return penalty.Value(point) + Math.Min(Gap(1), Gap(Inside * scale));

        double Gap(double s) => s * along + penalty.Conjugate(slopes, s) + (1 - s) * snapshot.Loss;
    }

    /// <summary>Clears the slopes that are rounding, and gives the share of them that is feasible.</summary>
    [MethodImpl(Jit.Hot)]
    private static double ScaleOn(WorkingSet set, double[] slopes, double rounding)
    {
        var problem = set.Problem;
        for (var i = 0; i < slopes.Length; i++)
        {
            var column = set.Columns[i];
            if (
                set.Regularizer.IsUnpenalized(i)
                && Math.Abs(slopes[i]) <= rounding * (1 + Math.Abs(problem.Centers[column]) * problem.InverseScales[column] / FarFromZero)
            )
                slopes[i] = 0;
        }
        return set.Regularizer.DualScale(slopes);
    }
}
