using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.WorkingSets;

/// <summary>
/// The coordinates that a stage may move; all others are zero. The solver's vectors have one entry for each. They are ordered
/// by output, then common columns before rare ones, then by column. Every set has the biases.
/// </summary>
internal sealed class WorkingSet
{
    private const int OutputShift = 32;
    private const long Rare = 1L << 31;

    private readonly long[] _keys;
    private ElasticNet? _penalty;

    /// <param name="problem">The problem that the coordinates belong to.</param>
    /// <param name="coordinates">Distinct coordinates, without the biases.</param>
    /// <param name="penalty">The penalty to start with.</param>
    [MethodImpl(Jit.Hot)]
    public WorkingSet(Problem problem, List<int> coordinates, ElasticNet penalty)
    {
        Problem = problem;
        Count = coordinates.Count + problem.Loss.Outputs;
        _keys = new long[Count];
        for (var i = 0; i < Count; i++)
        {
            var coordinate = i < coordinates.Count ? coordinates[i] : problem.Width * problem.Stride + i - coordinates.Count;
            _keys[i] = Key(coordinate / problem.Stride, coordinate % problem.Stride);
        }
        Array.Sort(_keys);

        (Columns, Outputs, Terms) = (new int[Count], new int[Count], new PenaltyTerm[Count]);
        for (var i = 0; i < Count; i++)
            (Columns[i], Outputs[i]) = ((int)(_keys[i] & (Rare - 1)), (int)(_keys[i] >> OutputShift));
        Penalty = penalty;
    }

    public Problem Problem { get; }

    public int Count { get; }

    /// <summary>Whether it has every coordinate of the problem, apart from twins.</summary>
    public bool IsEverything { get; init; }

    public int[] Columns { get; }

    public int[] Outputs { get; }

    public PenaltyTerm[] Terms { get; }

    /// <summary>The penalty that <see cref="Terms"/> stand for. It changes along a path, while the set may stay.</summary>
    public ElasticNet Penalty
    {
        get => _penalty!;
        set
        {
            if (ReferenceEquals(_penalty, value))
                return;
            _penalty = value;
            for (var i = 0; i < Count; i++)
                Terms[i] = value.Term(Columns[i], Coordinate(i));
        }
    }

    [MethodImpl(Jit.Inline)]
    public int Coordinate(int i) => Columns[i] * Problem.Stride + Outputs[i];

    [MethodImpl(Jit.Inline)]
    public bool IsBias(int i) => Columns[i] == Problem.Width;

    /// <summary>The coordinate's place in the set, or a negative number.</summary>
    public int IndexOf(int column, int output) => Array.BinarySearch(_keys, Key(column, output));

    /// <summary>R(x)</summary>
    [MethodImpl(Jit.Hot)]
    public double PenaltyAt(double[] x)
    {
        double sum = 0;
        for (var i = 0; i < Count; i++)
            sum += Terms[i].Value(x[i]);
        return sum;
    }

    /// <summary>
    /// R(x + length·step) and its slope as the length grows. Both are infinite once a step longer than 1 leaves the bounds.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public (double Value, double Slope) PenaltyAlong(double[] x, double[] step, double length)
    {
        double value = 0,
            slope = 0;
        for (var i = 0; i < Count; i++)
        {
            var moved = x[i] + length * step[i];
            if (length > 1 && Terms[i].Clamp(moved) != moved)
                return (double.PositiveInfinity, double.PositiveInfinity);
            value += Terms[i].Value(moved);
            slope += moved == 0 ? Terms[i].L1 * Math.Abs(step[i]) : Terms[i].Slope(moved) * step[i];
        }
        return (value, slope);
    }

    /// <summary>A vector over another set, as one over this set.</summary>
    [MethodImpl(Jit.Hot)]
    public double[] Carry(WorkingSet from, double[] values)
    {
        var carried = new double[Count];
        for (int i = 0, other = 0; i < Count && other < from.Count;)
        {
            if (_keys[i] == from._keys[other])
                carried[i++] = values[other++];
            else if (_keys[i] < from._keys[other])
                i++;
            else
                other++;
        }
        return carried;
    }

    /// <summary>The set's slopes, from weighted sums over all columns.</summary>
    [MethodImpl(Jit.Hot)]
    public unsafe double[] Slopes(double* sums)
    {
        var slopes = new double[Count];
        for (var i = 0; i < Count; i++)
            slopes[i] = Problem.Slope(sums, Columns[i], Outputs[i]);
        return slopes;
    }

    /// <summary>The point x in the features' own units.</summary>
    public LinearModel ToModel(double[] x)
    {
        var weights = new List<Weight>();
        var biases = new double[Problem.Loss.Outputs];
        for (var i = 0; i < Count; i++)
        {
            var weight = x[i] / Problem.Scales[Columns[i]];
            biases[Outputs[i]] += IsBias(i) ? weight : -weight * Problem.Centers[Columns[i]];
            if (weight != 0 && !IsBias(i))
                weights.Add(new Weight(Columns[i], Outputs[i], weight));
        }
        return new LinearModel([.. weights], biases);
    }

    /// <summary>The allowed point nearest to the model, whose weights must all be in the set.</summary>
    public double[] FromModel(LinearModel model)
    {
        var x = new double[Count];
        double[] biases = [.. model.Biases];
        foreach (var (column, output, value) in model.Weights)
        {
            x[IndexOf(column, output)] = value * Problem.Scales[column];
            biases[output] += value * Problem.Centers[column];
        }
        for (var i = 0; i < Count; i++)
            x[i] = Terms[i].Clamp(IsBias(i) ? biases[Outputs[i]] : x[i]);
        return x;
    }

    [MethodImpl(Jit.Inline)]
    private long Key(int column, int output) => (long)output << OutputShift | (Problem.IsCommon(column) ? 0 : Rare) | (uint)column;
}
