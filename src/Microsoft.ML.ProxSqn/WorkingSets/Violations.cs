using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>A coordinate outside the working set whose slope comes near what its penalty withstands, or passes it.</summary>
/// <param name="Coordinate">Which one.</param>
/// <param name="Slope">The loss's slope.</param>
/// <param name="Descent">As <see cref="PenaltyTerm.Descent"/> gives it.</param>
/// <param name="IsDuplicate">Whether another coordinate stands in for it. See <see cref="DuplicateColumns"/>.</param>
internal readonly record struct Candidate(int Coordinate, double Slope, double Descent, bool IsDuplicate);

/// <summary>How far a point is from meeting the optimality conditions, inside its working set and outside.</summary>
internal sealed unsafe class Violations
{
    /// <summary>A coordinate is worth a place in a set once its slope is this share of what would move it.</summary>
    private const double Near = 0.8;

    /// <summary>Violations below this share of a coordinate's l1 are ties.</summary>
    private const double Tie = 1e-10;

    /// <param name="set">The working set, with the penalty to judge by.</param>
    /// <param name="point">The point.</param>
    /// <param name="sums">The gradient over all columns.</param>
    [MethodImpl(Jit.Hot)]
    public Violations(WorkingSet set, double[] point, double* sums)
    {
        var problem = set.Problem;
        var inside = new ulong[problem.GradientLength / 64 + 1];
        for (var i = 0; i < set.Count; i++)
        {
            var descent = set.Terms[i].Descent(point[i], problem.Slope(sums, set.Columns[i], set.Outputs[i]));
            if (descent > 0)
                Inside += descent * descent;
            inside[set.Coordinate(i) >> 6] |= 1UL << set.Coordinate(i);
        }
        if (set.Penalty.Movable != Movable.None)
            ScanOutside(set, sums, inside);
    }

    /// <summary>The sum of the squared violations on the set.</summary>
    public double Inside { get; }

    /// <summary>The sum of the squared violations elsewhere.</summary>
    public double Outside { get; private set; }

    public double Total => Inside + Outside;

    public List<Candidate> Candidates { get; } = [];

    /// <summary>The smallest l1 that holds every penalized weight at rest against this gradient.</summary>
    [MethodImpl(Jit.Hot)]
    public static double LargestL1(Problem problem, double l2, double* sums)
    {
        var (withoutL1, thresholds, largest) = (new ElasticNet(problem.Penalties, 0, l2), problem.Penalties.Thresholds, 0.0);
        for (var column = 0; column < problem.Width; column++)
        {
            for (var output = 0; output < problem.Loss.Outputs && thresholds[column] > 0; output++)
            {
                var slope = problem.Slope(sums, column, output);
                if (Math.Abs(slope) <= largest * thresholds[column])
                    continue;
                var term = withoutL1.Term(column, column * problem.Stride + output);
                largest = Math.Max(largest, term.Descent(term.Clamp(0), slope) / thresholds[column]);
            }
        }
        return largest;
    }

    /// <summary>The squared length of the loss's gradient, with each slope divided by its column's unit if there are any.</summary>
    [MethodImpl(Jit.Hot)]
    public static double SquaredSlopes(Problem problem, double* sums, double[]? units = null)
    {
        double total = 0;
        for (var column = 0; column < problem.Width; column++)
        {
            var limits = problem.Penalties.LimitsOf(column);
            for (var output = 0; output < problem.Loss.Outputs; output++)
            {
                var slope = problem.Slope(sums, column, output);
                if (slope != 0 && double.IsInfinity(slope < 0 ? limits.Upper : limits.Lower))
                    total += slope * slope / (units is null ? 1 : units[column] * units[column]);
            }
        }
        return total;
    }

    [MethodImpl(Jit.Hot)]
    private void ScanOutside(WorkingSet set, double* sums, ulong[] inside)
    {
        var (problem, penalty) = (set.Problem, set.Penalty);
        var (centers, inverseScales, thresholds) = (problem.Centers, problem.InverseScales, problem.Penalties.Thresholds);
        int width = problem.Width,
            stride = problem.Stride,
            outputs = problem.Loss.Outputs;
        DuplicateColumns? duplicates = null;
        var biasSums = sums + width * stride;
        var nearL1 = Near * penalty.L1 * problem.Statistics.TotalWeight;
        for (var column = 0; column < width; column++)
        {
            double center = centers[column],
                inverseScale = inverseScales[column],
                near = nearL1 * thresholds[column];
            for (int output = 0, coordinate = column * stride; output < outputs; output++, coordinate++)
            {
                if (Math.Abs(sums[coordinate] - center * biasSums[output]) * inverseScale <= near)
                    continue;
                if ((inside[coordinate >> 6] >> coordinate & 1) != 0)
                    continue;
                var (term, slope) = (penalty.Term(column, coordinate), problem.Slope(sums, column, output));
                var descent = term.Descent(0, slope);
                if (descent < (Near - 1) * term.L1)
                    continue;
                var isDuplicate = (duplicates ??= new DuplicateColumns(set, sums)).IsRepeat(column, output, term, slope);
                if (descent > Tie * term.L1 && !isDuplicate)
                    Outside += descent * descent;
                Candidates.Add(new Candidate(coordinate, slope, descent, isDuplicate));
            }
        }
    }
}
