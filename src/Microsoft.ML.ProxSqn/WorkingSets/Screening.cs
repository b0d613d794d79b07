using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>Looks over the gradient of all columns.</summary>
internal static class Screening
{
    /// <summary>The coordinates and blocks outside a set whose dual norm is at least <paramref name="least"/>, in rising order.</summary>
    public static List<Candidate> Outside(WorkingSet set, Rented<double> sums, double least)
    {
        var problem = set.Problem;
        var parts = new List<Candidate>[Ranges.Parts(2.0 * problem.GradientLength)];
        problem.Resources.ForRanges(
            problem.Width,
            parts.Length,
            (part, first, end) => parts[part] = Scan(set, sums.Span, least, first, end)
        );
        var all = parts.Length == 1 ? parts[0] : new List<Candidate>(parts.Sum(part => part.Count));
        for (var part = 0; parts.Length > 1 && part < parts.Length; part++)
            all.AddRange(parts[part]);

        // A block that spans two parts is found in both.
        return set.Penalty.Columns.Blocks is null ? all : [.. all.DistinctBy(candidate => candidate.Coordinate)];
    }

    /// <summary>The factor by which a penalty must be multiplied to hold every penalized weight at rest against this gradient.</summary>
    [MethodImpl(Jit.Hot)]
    public static double LargestDualNorm(Problem problem, Penalty penalty, ReadOnlySpan<double> sums, double leastFactor = 0)
    {
        double largest = 0;
        var seen = new HashSet<int>();
        for (var column = 0; column < problem.Width; column++)
        {
            if (penalty.Columns.LimitsOf(column).Factor < leastFactor)
                continue;
            var threshold = penalty.ThresholdOf(column);
            for (var output = 0; output < problem.Loss.Outputs && penalty.Columns.Threshold(column) > 0; output++)
            {
                var slope = problem.Slope(sums, column, output);
                if (Math.Abs(slope) <= largest * threshold)
                    continue;
                var lead = penalty.LeadOf(column, output);
                if (lead < 0 || seen.Add(lead))
                    largest = Math.Max(
                        largest,
                        lead < 0 ? penalty.Term(column, output).DualNorm(slope) : OfBlock(problem, penalty, sums, lead).DualNorm
                    );
            }
        }
        return largest;
    }

    /// <summary>The squared length of the loss's gradient, with each slope divided by its column's unit if asked for.</summary>
    [MethodImpl(Jit.Hot)]
    public static double SquaredSlopes(Problem problem, ReadOnlySpan<double> sums, bool inUnits = false)
    {
        double total = 0;
        for (var column = 0; column < problem.Width; column++)
        {
            var limits = problem.Penalties.LimitsOf(column);
            for (var output = 0; output < problem.Loss.Outputs; output++)
            {
                var slope = problem.Slope(sums, column, output);
                if (slope != 0 && double.IsInfinity(slope < 0 ? limits.Upper : limits.Lower))
                    total += slope * slope / (inUnits ? Math.Pow(problem.Penalties.Unit(column), 2) : 1);
            }
        }
        return total;
    }

    [MethodImpl(Jit.Kernel)]
    private static List<Candidate> Scan(WorkingSet set, ReadOnlySpan<double> sums, double least, int first, int end)
    {
        var (problem, penalty, found) = (set.Problem, set.Penalty, new List<Candidate>());
        var (layout, centers, inverseScales) = (problem.Layout, problem.Centers, problem.InverseScales);
        var biasSums = sums.Slice(layout.Coordinate(problem.Width, 0), layout.Outputs);
        var inside = set.Coordinates;
        var next = set.IndexOf(first, 0);
        next = next < 0 ? ~next : next;
        HashSet<int>? seen = null;
        for (var column = first; column < end; column++)
        {
            double center = centers[column],
                inverseScale = inverseScales[column],
                near = least * problem.Statistics.TotalWeight * penalty.ThresholdOf(column);
            if (
                center == 0
                && biasSums.Length > 1
                && Vectors.Largest(sums.Slice(layout.Coordinate(column, 0), layout.Stride)) * inverseScale <= near
            )
                continue;
            for (int output = 0, coordinate = layout.Coordinate(column, 0); output < biasSums.Length; output++, coordinate++)
            {
                if (Math.Abs(sums[coordinate] - center * biasSums[output]) * inverseScale <= near)
                    continue;
                while (inside[next] < coordinate)
                    next++;
                var lead = penalty.LeadOf(column, output);
                if (inside[next] == coordinate || (lead >= 0 && !(seen ??= []).Add(lead)))
                    continue;

                var candidate =
                    lead < 0
                        ? OfCoordinate(penalty.Term(column, output), coordinate, problem.Slope(sums, column, output))
                        : OfBlock(problem, penalty, sums, lead);
                if (candidate.DualNorm >= least)
                    found.Add(candidate);
            }
        }
        return found;
    }

    [MethodImpl(Jit.Inline)]
    private static Candidate OfCoordinate(in PenaltyTerm term, int coordinate, double slope) =>
        new(coordinate, 1, term.DualNorm(slope), term.Descent(0, slope) is > 0 and var descent ? descent * descent : 0);

    [MethodImpl(Jit.Hot)]
    private static Candidate OfBlock(Problem problem, Penalty penalty, ReadOnlySpan<double> sums, int lead)
    {
        var members = penalty.Columns.Blocks!.Members(lead);
        var (places, slopes) = (new int[members.Length], new double[members.Length]);
        for (var j = 0; j < members.Length; j++)
        {
            var (column, output) = problem.Layout.Split(members[j]);
            (places[j], slopes[j]) = (j, problem.Slope(sums, column, output));
        }
        var term = penalty.Term(lead, members, places);
        var dualNorm = term.DualNorm(slopes);
        return new Candidate(lead, members.Length, dualNorm, dualNorm > 1 ? term.SquaredDistance(new double[members.Length], slopes) : 0);
    }
}
