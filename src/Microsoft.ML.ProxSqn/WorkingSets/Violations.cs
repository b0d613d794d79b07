using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>A coordinate or block outside the working set whose slope comes near its penalty's threshold, or passes it.</summary>
/// <param name="Coordinate">The coordinate, or the block's first.</param>
/// <param name="Size">The number of coordinates.</param>
/// <param name="DualNorm">As <see cref="PenaltyTerm.DualNorm"/> gives it.</param>
/// <param name="SquaredDistance">How far it is from optimal.</param>
internal readonly record struct Candidate(int Coordinate, int Size, double DualNorm, double SquaredDistance)
{
    /// <summary>Whether another coordinate stands in for it. See <see cref="DuplicateColumns"/>.</summary>
    public bool IsDuplicate { get; init; }
}

/// <summary>How far a point is from meeting the optimality conditions, inside its working set and outside.</summary>
internal sealed class Violations
{
    /// <summary>A coordinate is worth a place in a set once its slope is this share of what would move it.</summary>
    private const double Near = 0.8;

    /// <summary>A dual norm that passes 1 by less than this is a tie.</summary>
    private const double Tie = 1e-10;

    /// <param name="set">The working set, with the penalty to judge by.</param>
    /// <param name="point">The point.</param>
    /// <param name="slopes">The gradient on the set.</param>
    /// <param name="sums">The gradient over all columns.</param>
    [MethodImpl(Jit.Hot)]
    public Violations(WorkingSet set, double[] point, double[] slopes, Rented<double> sums)
    {
        Inside = set.Regularizer.Residual(point, slopes);
        for (var i = 0; i < point.Length; i++)
            SupportSlopes += point[i] == 0 ? 0 : slopes[i] * slopes[i];
        Candidates = set.Penalty.Movable == Movable.None ? [] : Screening.Outside(set, sums, Near);

        if (set.Problem.Kind.Expansion is { } expansion)
            KeepPeaks(set.Problem, expansion);

        DuplicateColumns? duplicates = null;
        foreach (ref var candidate in CollectionsMarshal.AsSpan(Candidates))
        {
            if (candidate.IsDuplicate)
                continue;
            var (column, output) = set.Problem.Layout.Split(candidate.Coordinate);
            var (term, slope) = (set.Penalty.Term(column, output), set.Problem.Slope(sums.Span, column, output));
            if (
                set.Penalty.LeadOf(column, output) < 0
                && term.IsLinearTowards(-slope, out _)
                && (duplicates ??= new DuplicateColumns(set, slopes, Candidates.Count)).IsRepeat(column, output, term, slope)
            )
                candidate = candidate with { IsDuplicate = true };
            else if (candidate.DualNorm > 1 + Tie)
                Outside += candidate.SquaredDistance;
        }
        duplicates?.Dispose();
    }

    /// <summary>The sum of the squared violations on the set.</summary>
    public double Inside { get; }

    /// <summary>The sum of the squared violations elsewhere.</summary>
    public double Outside { get; }

    public double Total => Inside + Outside;

    /// <summary>The sum of the squared slopes of the non-zero coordinates, which tells whether the violations are large.</summary>
    public double SupportSlopes { get; }

    public List<Candidate> Candidates { get; }

    /// <summary>A column that is all but the same as a more eager one can wait. Without this, a set would fill up with one effect.</summary>
    [MethodImpl(Jit.Hot)]
    private void KeepPeaks(Problem problem, BasisExpansion expansion)
    {
        using var rented = problem.Resources.Arena.Zeros<float>(problem.GradientLength);
        var dualNorms = rented.Span;
        foreach (var candidate in Candidates)
            dualNorms[candidate.Coordinate] = (float)candidate.DualNorm;
        Span<int> neighbors = stackalloc int[8];
        foreach (ref var candidate in CollectionsMarshal.AsSpan(Candidates))
        {
            var (column, output) = problem.Layout.Split(candidate.Coordinate);
            foreach (var neighbor in neighbors[..expansion.NeighborsOf(column, neighbors)])
            {
                if (dualNorms[problem.Layout.Coordinate(neighbor, output)] > dualNorms[candidate.Coordinate])
                    candidate = candidate with { IsDuplicate = true };
            }
        }
    }
}
