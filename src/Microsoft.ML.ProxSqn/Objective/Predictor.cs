using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Objective;

/// <summary>
/// A point of a working set, laid out for the row kernels: with centers and scales folded into the weights, so that it applies
/// to rows as they are stored. With several classes, only the set's columns take up room.
/// </summary>
internal sealed unsafe class Predictor : IDisposable
{
    private readonly WorkingSet _set;
    private readonly Slab _weights;
    private readonly Slab? _slots;

    public Predictor(WorkingSet set, double[]? x = null)
    {
        _set = set;
        var problem = set.Problem;
        long rows = problem.Width + 1;
        if (problem.Stride > 1)
        {
            _slots = problem.Resources.Arena.RentZeroed(4 * rows);
            rows = 1;
            foreach (var column in set.Columns)
            {
                if (column < problem.Width && _slots.Ints[column] == 0)
                    _slots.Ints[column] = (int)rows++;
            }
        }
        _weights = problem.Resources.Arena.RentZeroed(8 * (rows * problem.Stride + 2 * Simd.Width));
        if (x is not null)
            MoveTo(x);
    }

    /// <summary>A single bias lies past the padding that the dense kernel reads; the biases of several classes are slot 0.</summary>
    private double* Biases => _slots is null ? _weights.Doubles + Simd.RoundUp(_set.Problem.Width) : _weights.Doubles;

    [MethodImpl(Jit.Hot)]
    public void MoveTo(double[] x)
    {
        var problem = _set.Problem;
        double* weights = _weights.Doubles,
            biases = Biases;
        var slots = _slots is null ? null : _slots.Ints;
        for (var k = 0; k < problem.Stride; k++)
            biases[k] = 0;
        for (var i = 0; i < _set.Count; i++)
        {
            int column = _set.Columns[i],
                output = _set.Outputs[i];
            var weight = x[i] * problem.InverseScales[column];
            biases[output] += column == problem.Width ? weight : -weight * problem.Centers[column];
            if (column < problem.Width)
                weights[(slots == null ? column : slots[column]) * (nint)problem.Stride + output] = weight;
        }
    }

    /// <summary>
    /// The rows' margins, without offsets. <paramref name="scratch"/> has 16 bytes for each of the set's columns, and one more.
    /// </summary>
    public void Multiply(in RowMatrix rows, double* margins, void* scratch)
    {
        if (_slots is null)
            RowProducts.Multiply(rows, _weights.Doubles, *Biases, margins);
        else
            ClassProducts.Multiply(rows, _slots.Ints, _weights.Doubles, _set.Problem.Stride, margins, (ClassProducts.Term*)scratch);
    }

    public void Dispose()
    {
        _weights.Dispose();
        _slots?.Dispose();
    }
}
