using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Reweighting;

/// <summary>The weighted lasso that touches a concave penalty at a point, and lies above it elsewhere.</summary>
internal static class Tangent
{
    /// <summary>Whether the problem bends this penalty.</summary>
    public static bool IsConcave(Problem problem, Penalty penalty) => problem.Kind.Concave is not null && penalty.Selects;

    /// <summary>The snapshot's view under it, whose objective is the concave one. A convex penalty is its own.</summary>
    public static Snapshot At(Snapshot snapshot, Penalty penalty) => snapshot.Under(At(snapshot.Set, snapshot.Point, penalty));

    /// <summary>The penalty's value at a point, bent or not.</summary>
    public static double Value(WorkingSet set, double[] point, Penalty penalty)
    {
        var tangent = At(set, point, penalty);
        return set.Restrict(tangent).Value(point) + tangent.Intercept;
    }

    /// <summary>The tangent itself.</summary>
    [MethodImpl(Jit.Hot)]
    public static Penalty At(WorkingSet set, double[] point, Penalty penalty)
    {
        if (!IsConcave(set.Problem, penalty))
            return penalty;
        var (shares, total) = (new Dictionary<int, double>(), 0.0);
        for (var i = 0; i < point.Length; i++)
        {
            if (point[i] == 0 || set.IsBias(i))
                continue;
            var (share, intercept) = set.Problem.Kind.Concave!.Tangent(
                Math.Abs(point[i]) * penalty.Columns.Unit(set.Columns[i]) / penalty.L1
            );
            shares[set.Coordinates[i]] = share;
            total += penalty.Columns.LimitsOf(set.Columns[i]).Factor * intercept;
        }
        return penalty with { Shares = shares, Intercept = total * penalty.L1 * penalty.L1 };
    }
}
