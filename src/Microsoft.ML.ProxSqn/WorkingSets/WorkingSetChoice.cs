using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>Chooses working sets: the support, and the zeros that are most eager to move.</summary>
internal static class WorkingSetChoice
{
    /// <summary>The zeros that a set may take in however small the support is.</summary>
    private const int LeastRoom = 256;

    /// <summary>
    /// A zero stays in the set while its slope is this share of what would move it. Calling it back would cost a new Hessian.
    /// </summary>
    private const double Stay = 0.6;

    /// <summary>However near the optimum, a zero stays while its slope is within this share of that.</summary>
    private const double LeastMargin = 0.03;

    /// <summary>A set of which this share became weights was far too small, and the next may take in this many times the support.</summary>
    private const double Full = 0.97;

    private const int FullGrowth = 4;

    /// <summary>Otherwise a set takes in this share of the support at least.</summary>
    private const double LeastGrowth = 0.25;

    /// <summary>A stage leaves about this share of the violations inside its set, so as much outside would hold the next one back.</summary>
    private const double Outgrown = 0.02;

    /// <summary>A lasso on few rows gets room for half as many weights as rows, and this many more.</summary>
    private const int SpareRoom = 16;

    /// <summary>With this many rows for each coordinate a pass outweighs a larger matrix, so the first set may be so many times as large.</summary>
    private const int TallRows = 20,
        TallRoom = 4;

    /// <summary>Roughly what the solver's vectors take for each coordinate of a set.</summary>
    private const int BytesPerCoordinate = 256;

    /// <summary>Whether the coordinates outside the set hold back progress enough to pay for a new set.</summary>
    public static bool IsOutgrown(Violations violations) => violations.Outside > Outgrown * violations.Inside;

    /// <summary>About the size of the first set, before any gradient is known.</summary>
    public static int FirstSize(Problem problem) => TakesAll(problem, support: 0) ? problem.Coordinates : Room(problem, support: 0);

    /// <summary>The smallest set for a model: its weights, and those that their bounds keep away from zero.</summary>
    public static WorkingSet For(Problem problem, Penalty penalty, Weight[] weights)
    {
        var coordinates = new List<int>();
        foreach (var weight in weights)
        {
            if (problem.Penalties.LimitsOf(weight.Column).Rest == 0)
                coordinates.Add(problem.Layout.Coordinate(weight.Column, weight.Output));
        }
        for (var column = 0; problem.Penalties.HasRules && column < problem.Width; column++)
        {
            if (problem.Penalties.LimitsOf(column).Rest == 0)
                continue;
            for (var output = 0; output < problem.Loss.Outputs; output++)
                coordinates.Add(problem.Layout.Coordinate(column, output));
        }
        return new WorkingSet(problem, coordinates, penalty);
    }

    public static WorkingSet Everything(Problem problem, Penalty penalty) =>
        new(
            problem,
            [
                .. Enumerable
                    .Range(0, problem.Width)
                    .SelectMany(column => Enumerable.Range(problem.Layout.Coordinate(column, 0), problem.Loss.Outputs)),
            ],
            penalty
        );

    /// <summary>The set for the stage that starts at this point, with this gradient over all columns.</summary>
    [MethodImpl(Jit.Hot)]
    public static WorkingSet After(WorkingSet old, double[] point, double[] slopes, Rented<double> sums, Violations violations)
    {
        var (problem, penalty, regularizer) = (old.Problem, old.Penalty, old.Regularizer);
        var support = old.NonZeros(point);
        foreach (var block in regularizer.Blocks)
        {
            // A block that is in takes up all of its room.
            if (block.Places.Count(i => point[i] == 0) is var idle && idle < block.Places.Length)
                support += idle;
        }
        if (penalty is { Movable: Movable.All, Support: null } && TakesAll(problem, support))
            return old.IsEverything && violations.Outside == 0 ? old : All(old, slopes, sums);

        var least = LeastDualNorm(violations);
        var (chosen, zeros) = (new List<int>(old.Count), new List<Candidate>());
        for (var i = 0; i < old.Count; i++)
        {
            if (old.IsBias(i))
                continue;
            if (point[i] != 0)
                chosen.Add(old.Coordinates[i]);
            else if (!regularizer.IsInBlock(i) && regularizer.Terms[i].DualNorm(slopes[i]) is var dualNorm && dualNorm >= least)
                zeros.Add(new Candidate(old.Coordinates[i], 1, dualNorm, 0));
        }
        foreach (var block in regularizer.Blocks)
        {
            if (Array.TrueForAll(block.Places, i => point[i] == 0) && block.DualNorm(slopes) is var dualNorm && dualNorm >= least)
                zeros.Add(new Candidate(block.Block.Lead, block.Places.Length, dualNorm, 0));
        }
        foreach (var candidate in violations.Candidates)
        {
            if (!candidate.IsDuplicate && candidate.DualNorm >= least)
                zeros.Add(candidate);
        }

        var size =
            chosen.Count + AddMostEager(zeros, penalty.Selects ? Room(problem, Growth(old, support, violations)) : int.MaxValue, chosen);
        if (size > problem.Resources.WorkingMemory / BytesPerCoordinate)
            throw TooLarge(size);
        return new WorkingSet(problem, chosen, penalty);
    }

    /// <summary>The dual norm from which a zero may move in the stages to come. Slopes change by about as much as they are now off.</summary>
    private static double LeastDualNorm(Violations violations) =>
        Math.Max(Stay, 1 - Math.Max(LeastMargin, Math.Sqrt(violations.Total / (violations.SupportSlopes + double.Epsilon))));

    /// <summary>Adds candidates by falling dual norm until the room is taken. Gives their number of coordinates.</summary>
    [MethodImpl(Jit.Hot)]
    private static long AddMostEager(List<Candidate> zeros, int room, List<int> chosen)
    {
        var (order, reluctance, total) = (new int[zeros.Count], new double[zeros.Count], 0L);
        for (var i = 0; i < order.Length; i++)
            (order[i], reluctance[i], total) = (i, -zeros[i].DualNorm, total + zeros[i].Size);
        if (total > room)
            Array.Sort(reluctance, order);

        long taken = 0;
        for (var i = 0; i < order.Length && taken < room; taken += zeros[order[i++]].Size)
            chosen.Add(zeros[order[i]].Coordinate);
        return taken;
    }

    /// <summary>
    /// The zeros that the next set should take in. A matrix costs the square of its size, so there are few while most of what is left to
    /// do lies inside the set.
    /// </summary>
    private static int Growth(WorkingSet old, int support, Violations violations)
    {
        var outside = violations.Outside / (violations.Total + double.Epsilon);
        var growth = violations.Outside > violations.Inside && support >= Full * old.Count ? FullGrowth : Math.Max(LeastGrowth, outside);
        return (int)(support * Math.Min(growth, old.Problem.Kind.Expansion?.MostGrowth ?? growth));
    }

    private static InsufficientMemoryException TooLarge(long count) =>
        new(
            $"The model needs room for {count:N0} weights, about {count * BytesPerCoordinate >> 20:N0} MB, which is more than the fit has left. "
                + "Raise L1Regularization, which makes the model smaller, or raise MaximumMemoryInBytes."
        );

    /// <summary>A lasso has no more weights than rows, so few rows need little room.</summary>
    private static int Room(Problem problem, int support) =>
        (int)Math.Max(support, Math.Min(LeastRoom * Math.Sqrt(problem.Loss.Outputs), SpareRoom + problem.Statistics.Rows / 2));

    /// <summary>Growing a set costs stages, so a set that would soon hold most coordinates takes all of them at once.</summary>
    private static bool TakesAll(Problem problem, int support)
    {
        var all = problem.Coordinates;
        return all <= Room(problem, support: 0)
            || (support == 0 && all <= TallRoom * LeastRoom && problem.Statistics.Rows >= TallRows * all);
    }

    private static WorkingSet All(WorkingSet old, double[] slopes, Rented<double> sums)
    {
        var (problem, coordinates) = (old.Problem, new List<int>());
        using var duplicates = new DuplicateColumns(old, slopes, problem.Coordinates);
        for (var column = 0; column < problem.Width; column++)
        {
            for (var output = 0; output < problem.Loss.Outputs; output++)
            {
                var isIn = old.IndexOf(column, output) >= 0 || old.Penalty.LeadOf(column, output) >= 0;
                if (
                    isIn || !duplicates.IsRepeat(column, output, old.Penalty.Term(column, output), problem.Slope(sums.Span, column, output))
                )
                    coordinates.Add(problem.Layout.Coordinate(column, output));
            }
        }
        return new WorkingSet(problem, coordinates, old.Penalty) { IsEverything = true };
    }
}
