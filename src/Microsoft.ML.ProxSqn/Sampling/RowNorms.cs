using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>A weighted squared norm of rows in the solver's coordinates, computed from the rows as they are stored.</summary>
internal sealed class RowNorms(Problem problem) : IDisposable
{
    private readonly Rented<double> _quadratic = problem.Resources.Arena.Zeros<double>(problem.Source.Width + 1);
    private readonly Rented<double> _linear = problem.Resources.Arena.Zeros<double>(problem.Source.Width + 1);
    private double _constant;

    /// <summary>Adds weight·((x − center)/scale)² for one column, or its mean for one that is not stored, as the bias's is not.</summary>
    [MethodImpl(Jit.Hot)]
    public void Include(int column, double weight)
    {
        if (column >= problem.Source.Width)
        {
            _constant += problem.InverseScales[column] > 0 ? weight : 0;
            return;
        }

        double quadratic = weight * problem.InverseScales[column] * problem.InverseScales[column],
            center = problem.Centers[column];
        _quadratic.Span[column] += quadratic;
        _linear.Span[column] -= 2 * quadratic * center;
        _constant += quadratic * center * center;
    }

    public void Measure(in RowMatrix rows, Span<double> norms) => RowMoments.Norms(rows, _quadratic.Span, _linear.Span, _constant, norms);

    public void Dispose()
    {
        _quadratic.Dispose();
        _linear.Dispose();
    }
}
