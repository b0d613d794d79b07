using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>
/// The coordinates that a stage may move; all others are zero. The solver's vectors have one entry for each, in rising order. Every
/// set has the biases, which come last, and all of a block or none of it.
/// </summary>
internal sealed class WorkingSet
{
    /// <summary>Nanoseconds for looking up one coordinate's term or slope.</summary>
    private const double PerCoordinate = 8;

    private readonly int[] _coordinates;
    private readonly List<(int Lead, int[] Members, int[] Places)> _blocks = [];

    /// <param name="problem">The problem that the coordinates belong to.</param>
    /// <param name="coordinates">Coordinates in any order, without the biases. Each brings its block along.</param>
    /// <param name="penalty">The penalty.</param>
    [MethodImpl(Jit.Hot)]
    public WorkingSet(Problem problem, List<int> coordinates, Penalty penalty)
    {
        Problem = problem;
        using var marks = problem.Resources.Arena.Zeros<ulong>(problem.GradientLength / 64 + 1);
        var (layout, columns) = (problem.Layout, problem.Penalties);
        var bits = marks.Span;
        foreach (var coordinate in coordinates)
        {
            var (column, output) = layout.Split(coordinate);
            if (!Mark(bits, coordinate) || columns.LeadOf(column, output) is not (>= 0 and var lead))
                continue;

            var members = columns.Blocks!.Members(lead);
            _blocks.Add((lead, members, new int[members.Length]));
            foreach (var member in members)
                Mark(bits, member);
        }
        for (var output = 0; output < layout.Outputs; output++)
            Mark(bits, layout.Coordinate(problem.Width, output));

        foreach (var word in bits)
            Count += BitOperations.PopCount(word);
        (_coordinates, Columns, Outputs) = (new int[Count], new int[Count], new int[Count]);
        for (int word = 0, i = 0; word < bits.Length; word++)
        {
            for (var rest = bits[word]; rest != 0; rest &= rest - 1, i++)
                (Columns[i], Outputs[i]) = layout.Split(_coordinates[i] = 64 * word + BitOperations.TrailingZeroCount(rest));
        }
        foreach (var (_, members, places) in _blocks)
        {
            for (var j = 0; j < members.Length; j++)
                places[j] =
                    j > 0 && _coordinates[places[j - 1] + 1] == members[j]
                        ? places[j - 1] + 1
                        : Array.BinarySearch(_coordinates, members[j]);
        }
        (Penalty, Regularizer) = (penalty, Restrict(penalty));
    }

    public Problem Problem { get; private set; }

    public int Count { get; }

    /// <summary>Whether it has every coordinate of the problem, apart from duplicates.</summary>
    public bool IsEverything { get; init; }

    public ReadOnlySpan<int> Coordinates => _coordinates;

    public int[] Columns { get; }

    public int[] Outputs { get; }

    /// <summary>R on this set.</summary>
    public SetPenalty Regularizer { get; private set; }

    /// <summary>The penalty that <see cref="Regularizer"/> stands for.</summary>
    public Penalty Penalty { get; private set; }

    /// <summary>The same coordinates under another penalty.</summary>
    public WorkingSet With(Penalty penalty)
    {
        if (ReferenceEquals(penalty, Penalty))
            return this;
        var other = (WorkingSet)MemberwiseClone();
        (other.Penalty, other.Regularizer) = (penalty, Restrict(penalty));
        return other;
    }

    /// <summary>The same coordinates under another loss.</summary>
    public WorkingSet With(Loss loss)
    {
        var other = (WorkingSet)MemberwiseClone();
        other.Problem = Problem.With(loss);
        return other;
    }

    /// <summary>Whether one came from the other by a change of penalty or loss, so that they share their vectors' layout.</summary>
    public bool HasCoordinatesOf(WorkingSet? other) => _coordinates == other?._coordinates;

    [MethodImpl(Jit.Inline)]
    public bool IsBias(int i) => Columns[i] == Problem.Width;

    /// <summary>The coordinate's place in the set, or the complement of where it would be.</summary>
    public int IndexOf(int column, int output) => Array.BinarySearch(_coordinates, Problem.Layout.Coordinate(column, output));

    /// <summary>Its columns, each once.</summary>
    [MethodImpl(Jit.Hot)]
    public List<int> DistinctColumns()
    {
        var distinct = new List<int>();
        for (var i = 0; i < Count; i++)
        {
            if (i == 0 || Columns[i] != Columns[i - 1])
                distinct.Add(Columns[i]);
        }
        return distinct;
    }

    /// <summary>Any penalty on this set.</summary>
    public SetPenalty Restrict(Penalty penalty)
    {
        var terms = new PenaltyTerm[Count];
        Problem.Resources.ForRanges(
            Count,
            Ranges.Parts(PerCoordinate * Count),
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                for (var i = first; i < end; i++)
                    terms[i] = penalty.Term(Columns[i], Outputs[i]);
            }
        );
        return new SetPenalty(
            terms,
            penalty.Selects && _blocks.Count > 0
                ?
                [
                    .. _blocks
                        .Where(block => !penalty.IsNegligible(Columns[block.Places[0]]))
                        .Select(block => penalty.Term(block.Lead, block.Members, block.Places)),
                ]
                : []
        );
    }

    /// <summary>A vector over another set, as one over this set.</summary>
    [MethodImpl(Jit.Hot)]
    public double[] Carry(WorkingSet from, double[] values)
    {
        var carried = new double[Count];
        for (int i = 0, other = 0; i < Count && other < from.Count;)
        {
            if (_coordinates[i] == from._coordinates[other])
                carried[i++] = values[other++];
            else if (_coordinates[i] < from._coordinates[other])
                i++;
            else
                other++;
        }
        return carried;
    }

    /// <summary>The set's slopes, from weighted sums over all columns.</summary>
    public double[] Slopes(Rented<double> sums)
    {
        var slopes = new double[Count];
        Problem.Resources.ForRanges(
            Count,
            Ranges.Parts(PerCoordinate * Count),
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                var all = sums.Span;
                for (var i = first; i < end; i++)
                    slopes[i] = Problem.Slope(all, Columns[i], Outputs[i]);
            }
        );
        return slopes;
    }

    /// <summary>The point x in the features' own units.</summary>
    [MethodImpl(Jit.Hot)]
    public LinearModel ToModel(double[] x)
    {
        var biases = new double[Problem.Loss.Outputs];
        var (weights, count) = (new Weight[NonZeros(x)], 0);
        for (var i = 0; i < Count; i++)
        {
            var weight = x[i] / Problem.Scale(Columns[i]);
            biases[Outputs[i]] += IsBias(i) ? weight : -weight * Problem.Centers[Columns[i]];
            if (x[i] != 0 && !IsBias(i))
                weights[count++] = new Weight(Columns[i], Outputs[i], weight);
        }
        return new LinearModel(weights, biases);
    }

    /// <summary>The number of weights that are not zero.</summary>
    [MethodImpl(Jit.Hot)]
    public int NonZeros(double[] x)
    {
        var count = 0;
        foreach (var value in x.AsSpan(0, Count - Problem.Loss.Outputs))
            count += value != 0 ? 1 : 0;
        return count;
    }

    /// <summary>The allowed point nearest to the model, whose weights must all be in the set.</summary>
    public double[] FromModel(LinearModel model)
    {
        var x = new double[Count];
        double[] biases = [.. model.Biases];
        foreach (var (column, output, value) in model.Weights)
        {
            x[IndexOf(column, output)] = value * Problem.Scale(column);
            biases[output] += value * Problem.Centers[column];
        }
        for (var i = 0; i < Count; i++)
            x[i] = Regularizer.Terms[i].Clamp(IsBias(i) ? biases[Outputs[i]] : x[i]);
        return x;
    }

    /// <summary>Sets a bit, and tells whether it was clear.</summary>
    [MethodImpl(Jit.Inline)]
    private static bool Mark(Span<ulong> bits, int coordinate)
    {
        var before = bits[coordinate >> 6];
        return (bits[coordinate >> 6] |= 1UL << coordinate) != before;
    }
}
