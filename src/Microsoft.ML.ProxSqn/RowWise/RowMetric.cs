using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.RowWise;

/// <summary>
/// The diagonal metric of the row-wise steps. It is that of the features' own units, in which featurized texts are equally long. But a
/// column that would make up much of a row's length, as the bias does, takes shorter steps.
/// </summary>
internal sealed class RowMetric
{
    /// <summary>No column counts for more than this share of the rare columns' part in a row's squared length.</summary>
    private const double LargestShare = 0.03;

    private readonly Problem _problem;
    private readonly double _largest;

    [MethodImpl(Jit.Hot)]
    public RowMetric(Problem problem)
    {
        _problem = problem;
        double rare = 0,
            all = 0,
            length = 0;
        for (var column = 0; column < problem.Width; column++)
            (rare, all) = (rare + (problem.IsMostlyPresent(column) ? 0 : MeanSquare(column)), all + MeanSquare(column));
        _largest = LargestShare * (rare > 0 ? rare : all);
        for (var column = 0; column <= problem.Width; column++)
            length += Math.Min(MeanSquare(column), _largest);
        SafeStep = 1 / (length * problem.Loss.LargestCurvature!.Value);
    }

    /// <summary>One over the Lipschitz constant of a row of the mean length.</summary>
    public double SafeStep { get; }

    /// <summary>A column's step, as a share of the others'.</summary>
    [MethodImpl(Jit.Inline)]
    public double ShareOf(int column) => MeanSquare(column) > _largest ? _largest / MeanSquare(column) : 1;

    [MethodImpl(Jit.Inline)]
    private double MeanSquare(int column) =>
        column == _problem.Width
            ? 1
            : _problem.Statistics.Variances[column] + _problem.Statistics.Means[column] * _problem.Statistics.Means[column];
}
