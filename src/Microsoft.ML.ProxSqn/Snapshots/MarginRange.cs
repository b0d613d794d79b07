using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>
/// How far a model's margins lie from their mean. A row that lies much further out than all but a few others has a wild cell, or
/// is otherwise beyond what the model was fitted to, and its loss says nothing about the penalty.
/// </summary>
internal sealed class MarginRange
{
    /// <summary>Up to one row in this many may be wild, and no more than <see cref="MostWild"/>.</summary>
    private const int RowsPerWild = 25,
        MostWild = 64;

    /// <summary>A wild row lies over twice as far out as the edge of the others. Distances are squared.</summary>
    private const double Fence = 4;

    private readonly double[] _means;
    private readonly int _stride;

    [MethodImpl(Jit.Hot)]
    public MarginRange(WorkingSet set, double[] point)
    {
        var (problem, statistics) = (set.Problem, set.Problem.Statistics);
        (_means, _stride) = (point[^problem.Loss.Outputs..], problem.Stride);
        for (var i = 0; i < set.Count - _means.Length; i++)
        {
            var column = set.Columns[i];
            var weight = point[i] * problem.InverseScales[column];
            _means[set.Outputs[i]] += weight * (statistics.Means[column] - problem.Centers[column]);
            UncorrelatedVariance += weight * weight * statistics.Variances[column];
        }

        // Held-out rows that follow a trend lie far out together, so most of them must be among the others.
        var heldOutRows = statistics.Rows * statistics.HeldOutWeight / statistics.TotalWeight;
        var wild = Math.Min((statistics.Rows + heldOutRows) / RowsPerWild, heldOutRows > 0 ? heldOutRows / 2 : MostWild);
        Few = 2 + (int)Math.Min(wild, MostWild);
    }

    /// <summary>The number of rows that are set aside to find the edge of the others.</summary>
    public int Few { get; }

    /// <summary>What the mean squared distance would be if no two features were correlated.</summary>
    public double UncorrelatedVariance { get; }

    /// <summary>An output's mean margin, without offsets.</summary>
    public double Mean(int output) => _means[output];

    /// <summary>The distance beyond which a row is wild, given the few that lie furthest out.</summary>
    public static double WildFrom(LargestRows furthest) => furthest.Least > 0 ? Fence * furthest.Least : double.PositiveInfinity;

    /// <summary>Each row's squared distance. Offsets are no part of it.</summary>
    [MethodImpl(Jit.Hot)]
    public void Measure(in LossChunk rows, ReadOnlySpan<double> offsets, Span<double> distances)
    {
        for (var i = 0; i < rows.Count; i++)
        {
            double sum = 0,
                offset = offsets.IsEmpty ? 0 : offsets[i];
            for (var k = 0; k < _means.Length; k++)
            {
                var deviation = rows.Margins[i * _stride + k] - offset - _means[k];
                sum += deviation * deviation;
            }

            distances[i] = sum;
        }
    }
}
