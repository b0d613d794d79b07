using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>Chooses working sets: the support, and the zeros that are most eager to move.</summary>
internal static unsafe class WorkingSetChoice
{
    /// <summary>The zeros that a set may take in however small the support is.</summary>
    private const int LeastRoom = 256;

    /// <summary>
    /// A zero stays in the set while its slope is this share of what would move it. Calling it back would cost a new Hessian.
    /// </summary>
    private const double Stay = 0.6;

    /// <summary>Roughly what the solver's vectors take for each coordinate of a set.</summary>
    private const int BytesPerCoordinate = 256;

    /// <summary>Whether the coordinates outside the set hold back progress enough to pay for a new set.</summary>
    public static bool IsOutgrown(Violations violations) => violations.Outside > 0.02 * violations.Inside;

    /// <summary>About the size of the first set, before any gradient is known.</summary>
    public static int FirstSize(Problem problem) => TakesAll(problem, support: 0) ? problem.Coordinates : Room(problem, support: 0);

    /// <summary>The smallest set for a model: its weights, and those that their bounds keep away from zero.</summary>
    public static WorkingSet For(Problem problem, ElasticNet penalty, Weight[] weights)
    {
        var coordinates = new List<int>();
        foreach (var weight in weights)
        {
            if (problem.Penalties.LimitsOf(weight.Column).Rest == 0)
                coordinates.Add(weight.Column * problem.Stride + weight.Output);
        }
        for (var column = 0; problem.Penalties.HasRules && column < problem.Width; column++)
        {
            if (problem.Penalties.LimitsOf(column).Rest == 0)
                continue;
            for (var output = 0; output < problem.Loss.Outputs; output++)
                coordinates.Add(column * problem.Stride + output);
        }
        return new WorkingSet(problem, coordinates, penalty);
    }

    public static WorkingSet Everything(Problem problem, ElasticNet penalty) =>
        new(
            problem,
            [
                .. Enumerable
                    .Range(0, problem.Width)
                    .SelectMany(column => Enumerable.Range(problem.Coordinate(column, 0), problem.Loss.Outputs)),
            ],
            penalty
        );

    /// <summary>The set for the stage that starts at this point, with this gradient over all columns.</summary>
    [MethodImpl(Jit.Hot)]
    public static WorkingSet After(WorkingSet old, double[] point, double* sums, Violations violations)
    {
        var (problem, penalty, gradient) = (old.Problem, old.Penalty, old.Slopes(sums));
        var chosen = new List<int>();
        var zeros = new int[violations.Candidates.Count + old.Count];
        var reluctance = new double[zeros.Length];
        var count = 0;
        for (var i = 0; i < old.Count; i++)
        {
            if (old.IsBias(i))
                continue;
            var descent = old.Terms[i].Descent(0, gradient[i]);
            if (point[i] != 0)
                chosen.Add(old.Coordinate(i));
            else if (descent >= (Stay - 1) * old.Terms[i].L1)
                (zeros[count], reluctance[count++]) = (old.Coordinate(i), -descent);
        }
        if (penalty is { Movable: Movable.All, Support: null } && TakesAll(problem, chosen.Count))
            return All(old, sums, violations);

        foreach (var candidate in violations.Candidates)
        {
            if (!candidate.IsDuplicate)
                (zeros[count], reluctance[count++]) = (candidate.Coordinate, -candidate.Descent);
        }
        var room = penalty.L1 == 0 ? count : Room(problem, chosen.Count);
        if (count > room)
            Array.Sort(reluctance, zeros, 0, count);
        for (var i = 0; i < Math.Min(count, room); i++)
            chosen.Add(zeros[i]);
        if (chosen.Count > problem.Resources.WorkingMemory / BytesPerCoordinate)
            throw TooLarge(chosen.Count);
        return new WorkingSet(problem, chosen, penalty);
    }

    private static InsufficientMemoryException TooLarge(long count) =>
        new(
            $"The model needs room for {count:N0} weights, about {count * BytesPerCoordinate >> 20:N0} MB, which is more than the fit has left. "
                + "Raise L1Regularization, which makes the model smaller, or raise MaximumMemoryInBytes."
        );

    /// <summary>A lasso has no more weights than rows, so few rows need little room.</summary>
    private static int Room(Problem problem, int support) =>
        (int)Math.Max(support, Math.Min(LeastRoom * Math.Sqrt(problem.Loss.Outputs), 16 + problem.Statistics.Rows / 2));

    /// <summary>Growing a set costs stages, so a set that would soon hold most coordinates takes all of them at once.</summary>
    private static bool TakesAll(Problem problem, int support)
    {
        var all = problem.Coordinates;
        return all <= Room(problem, support: 0) || (support == 0 && all <= 4 * LeastRoom && problem.Statistics.Rows >= 20 * all);
    }

    private static WorkingSet All(WorkingSet old, double* sums, Violations violations)
    {
        var problem = old.Problem;
        if (old.IsEverything && violations.Outside == 0)
            return old;
        var (coordinates, duplicates) = (new List<int>(), new DuplicateColumns(old, sums));
        for (var column = 0; column < problem.Width; column++)
        {
            for (int output = 0, coordinate = column * problem.Stride; output < problem.Loss.Outputs; output++, coordinate++)
            {
                var isIn = old.IndexOf(column, output) >= 0;
                if (isIn || !duplicates.IsRepeat(column, output, old.Penalty.Term(column, coordinate), problem.Slope(sums, column, output)))
                    coordinates.Add(coordinate);
            }
        }
        return new WorkingSet(problem, coordinates, old.Penalty) { IsEverything = true };
    }
}
