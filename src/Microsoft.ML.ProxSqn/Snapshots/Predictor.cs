using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>
/// A point of a working set, laid out for the row kernels: with centers and scales folded into the weights, so that it applies
/// to rows as they are stored. With several classes, only the set's columns take up room, unless they are many of a dense row's.
/// </summary>
internal sealed class Predictor : IDisposable
{
    /// <summary>The dense kernel multiplies every column, about this many times as fast as the other does each of the set's.</summary>
    private const int DenseAdvantage = 4;

    private readonly WorkingSet _set;
    private readonly Rented<double> _weights;
    private readonly Rented<int>? _slots;
    private readonly bool _hasEveryColumn;

    // Kept between moves, as a stage of mini-batch steps makes thousands.
    private readonly RangeWork _setWeights;
    private readonly double[] _shifts;
    private readonly int _parts;
    private double[] _x = [];

    // The set's coordinates on stored columns come first. The others belong to the problem's expansion.
    private readonly int _stored;
    private IExpandedMargins? _expanded;

    [MethodImpl(Jit.Hot)]
    public Predictor(WorkingSet set, double[]? x = null)
    {
        _set = set;
        var problem = set.Problem;
        var width = problem.Source.Width;
        _stored =
            width == problem.Width ? set.Count - problem.Loss.Outputs
            : set.IndexOf(width, 0) is var at && at < 0 ? ~at
            : at;
        long rows = Simd.RoundUp(width) + 1;
        if (problem.Stride > 1)
        {
            var columns = set.DistinctColumns();
            columns.RemoveAll(column => column >= width && column < problem.Width);
            _slots = problem.Resources.Arena.Zeros<int>(width + 1);
            _hasEveryColumn = problem.Source.Totals.DenseValues > 0 && (long)DenseAdvantage * columns.Count >= width;
            rows = _hasEveryColumn ? width + 1 : columns.Count;
            var slots = _slots.Span;
            for (var slot = 1; slot < rows; slot++)
                slots[_hasEveryColumn ? slot - 1 : columns[slot - 1]] = slot;
        }
        _weights = problem.Resources.Arena.Zeros<double>(rows * problem.Stride);
        (_setWeights, _parts) = (SetWeights, Ranges.Parts(4.0 * set.Count));
        _shifts = new double[_parts * (problem.Stride + Simd.Width)];
        if (x is not null)
            MoveTo(x);
    }

    public void MoveTo(double[] x)
    {
        var outputs = _set.Problem.Loss.Outputs;
        _x = x;
        Array.Clear(_shifts);
        _set.Problem.Resources.ForRanges(_stored, _parts, _setWeights);
        if (_stored < _set.Count - outputs)
            SetExpanded(_set.Count - outputs);

        // A single bias lies past the padding that the dense kernel reads; the biases of several classes are slot 0.
        var biases = _slots is null ? _weights.Span[^1..] : _weights.Span[..outputs];
        x.AsSpan(_set.Count - outputs).CopyTo(biases);
        for (var part = 0; part < _parts; part++)
            Vectors.AddScaled(-1, Shifts(part), biases);
    }

    /// <summary>The rows' margins, without offsets.</summary>
    public void Multiply(in RowMatrix rows, Span<double> margins)
    {
        var weights = _weights.Span;
        if (_slots is null)
            RowProducts.Multiply(rows, weights, weights[^1], margins);
        else if (_hasEveryColumn && rows.IsDense)
            ClassProducts.MultiplyDense(rows, weights, _set.Problem.Stride, margins);
        else
            ClassProducts.Multiply(rows, _slots.Span, weights, _set.Problem.Stride, margins);
        _expanded?.Add(rows, margins);
    }

    public void Dispose()
    {
        _weights.Dispose();
        _slots?.Dispose();
        _expanded?.Dispose();
    }

    /// <summary>What one part's centers take off the biases. Parts lie a cache line apart.</summary>
    private Span<double> Shifts(int part) => _shifts.AsSpan(part * (_set.Problem.Stride + Simd.Width), _set.Problem.Loss.Outputs);

    [MethodImpl(Jit.Hot)]
    private void SetExpanded(int end)
    {
        var (problem, weights) = (_set.Problem, new List<Weight>());
        for (var i = _stored; i < end; i++)
        {
            var weight = new Weight(_set.Columns[i], _set.Outputs[i], _x[i] * problem.InverseScales[_set.Columns[i]]);
            Shifts(0)[weight.Output] += weight.Value * problem.Centers[weight.Column];
            if (weight.Value != 0)
                weights.Add(weight);
        }
        _expanded?.Dispose();
        _expanded = problem.Kind.Expansion!.MarginsOf(weights, problem.Stride, problem.Resources.Arena);
    }

    [MethodImpl(Jit.Hot)]
    private void SetWeights(int part, int first, int end)
    {
        var shifts = Shifts(part);
        var problem = _set.Problem;
        var weights = _weights.Span;
        var slots = _slots is null ? default : _slots.Span;
        for (var i = first; i < end; i++)
        {
            int column = _set.Columns[i],
                output = _set.Outputs[i];
            var weight = weights[slots.IsEmpty ? column : problem.Layout.Coordinate(slots[column], output)] =
                _x[i] * problem.InverseScales[column];
            shifts[output] += weight * problem.Centers[column];
        }
    }
}
