using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Newton;

/// <summary>
/// Chooses the length of a Newton step before a pass is spent on it. Along the step, P is estimated as its exact tangent plus
/// the sample's own departure from its tangent. The search is a close one because a very long row acts as a wall: it has no
/// curvature until the step runs into it, and the next Hessian sees it only if the step ends right there.
/// </summary>
internal sealed class SampleLineSearch : IDisposable
{
    /// <summary>The longest multiple of a step. A sample is no guide further out.</summary>
    private const double Longest = 4;

    /// <summary>Wolfe's constants: a length will do if the slope there is within this share of the first. The full step gets more leeway.</summary>
    private const double Flat = 0.1,
        FlatEnoughAtOne = 0.3;

    /// <summary>Weights land on their kinks at a length of 1, so its slope is taken this far short of it.</summary>
    private const double ShortOfOne = 1e-9;

    /// <summary>Until the bottom is bracketed, a length grows or falls by these factors. A wall may be orders of magnitude nearer.</summary>
    private const double Growth = 1.6,
        Cut = 4;

    /// <summary>At a kink no slope is flat, so the search also ends at a bracket of this relative width, or after so many tries.</summary>
    private const double NarrowestBracket = 1e-6;

    private const int MostTries = 50;

    private readonly Snapshot _snapshot;
    private readonly Problem _problem;
    private readonly double[] _step;
    private readonly Rented<double> _margins,
        _changes,
        _labels,
        _weights;
    private readonly Cluster? _cluster;
    private readonly int _rows,
        _labelWidth;
    private readonly double _sampleLoss,
        _sampleSlope;

    public SampleLineSearch(Snapshot snapshot, RowSource sample, double[] step)
    {
        (_snapshot, _problem, _step, _rows) = (snapshot, snapshot.Set.Problem, step, (int)sample.OwnTotals.Rows);
        (_cluster, _labelWidth) = (sample.Cluster, _problem.Loss.Labels.Width);
        var arena = _problem.Resources.Arena;
        (_margins, _changes) = (arena.Array<double>((long)_rows * _problem.Stride), arena.Array<double>((long)_rows * _problem.Stride));
        (_labels, _weights) = (arena.Array<double>((long)_rows * _labelWidth), arena.Array<double>(_rows));
        using Predictor point = new(snapshot.Set, snapshot.Point),
            direction = new(snapshot.Set, step);
        using var total = sample.Sum(2, _problem.Stride, (chunks, sums) => Remember(chunks, point, direction, sums));
        (_sampleLoss, _sampleSlope) = (total.Span[0], total.Span[1]);
        _problem.Work.AddCheck(sample.Totals.Rows);
    }

    /// <summary>
    /// The multiple of the step to take. It is exactly 1 unless another is clearly better, as only then do weights land on zero.
    /// </summary>
    public double Length(bool mayLengthen)
    {
        var start = Vectors.Dot(_snapshot.Gradient, _step) + _snapshot.Set.Regularizer.Along(_snapshot.Point, _step, 0).Slope;
        var (change, slope) = At(1 - ShortOfOne);
        if (!(start < 0) || (change < 0 && slope <= -FlatEnoughAtOne * start && (slope > Flat * start || !mayLengthen)))
            return 1;

        // P is convex along the step, so bisection on its slope finds the bottom.
        var (low, high) = slope < 0 ? (1, double.PositiveInfinity) : (0.0, 1.0);
        for (var tries = 0; tries < MostTries && low < Longest && high - low > NarrowestBracket * low; tries++)
        {
            var length =
                double.IsInfinity(high) ? Math.Min(Growth * low, Longest)
                : low == 0 ? high / Cut
                : Math.Sqrt(low * high);
            (change, slope) = At(length);
            if (change < 0 && Math.Abs(slope) <= -Flat * start)
                return length;
            (low, high) = slope < 0 ? (length, high) : (low, length);
        }
        return low > 0 ? low : high;
    }

    public void Dispose()
    {
        _margins.Dispose();
        _changes.Dispose();
        _labels.Dispose();
        _weights.Dispose();
    }

    /// <summary>The estimated change in P at this length, and its slope there.</summary>
    private (double Change, double Slope) At(double length)
    {
        var lanes = _problem.Resources.Lanes(_rows * (2.0 + 2 * _problem.Stride), 0);
        var sums = new (double Loss, double Slope)[lanes];
        _problem.Resources.ForRanges(_rows, lanes, (lane, first, end) => sums[lane] = Evaluate(first, end, length));
        Span<double> total = [0, 0];
        foreach (var lane in sums)
            (total[0], total[1]) = (total[0] + lane.Loss, total[1] + lane.Slope);
        _cluster?.Sum(total);
        var (loss, slope) = (total[0] - _sampleLoss - length * _sampleSlope, total[1] - _sampleSlope);

        var (set, weight) = (_snapshot.Set, _problem.Statistics.TotalWeight);
        var (penalty, tangent) = (set.Regularizer.Along(_snapshot.Point, _step, length), Vectors.Dot(_snapshot.Gradient, _step));
        return (
            loss / weight + length * tangent + penalty.Value - (_snapshot.Objective - _snapshot.Loss),
            slope / weight + tangent + penalty.Slope
        );
    }

    [MethodImpl(Jit.Hot)]
    private (double Loss, double Slope) Evaluate(int first, int end, double length)
    {
        using var evaluator = new RowEvaluator(_problem);
        var (stride, most, loss, slope) = (_problem.Stride, RowSource.ChunkRows(_problem.Stride), 0.0, 0.0);
        for (; first < end; first += most)
        {
            var rows = evaluator.Prepare(_labels.Span.Slice(first * _labelWidth, Math.Min(most, end - first) * _labelWidth));
            Span<double> weights = _weights.Span.Slice(first, rows.Count),
                changes = _changes.Span.Slice(first * stride, rows.Count * stride);
            _margins.Span.Slice(first * stride, changes.Length).CopyTo(rows.Margins);
            Vectors.AddScaled(length, changes, rows.Margins);
            _problem.Loss.Evaluate(rows);
            loss += Vectors.Dot(weights, rows.Values);
            slope += evaluator.WeightedDot(weights, rows.Slopes, changes);
        }
        return (loss, slope);
    }

    private void Remember(RowChunks chunks, Predictor point, Predictor direction, Span<double> sums)
    {
        using var evaluator = new RowEvaluator(_problem);
        while (chunks.MoveNext())
        {
            var rows = evaluator.Evaluate(chunks, point);
            var changes = evaluator.Project(chunks.Rows, direction);
            var first = (int)chunks.FirstRow;
            rows.Margins[..changes.Length].CopyTo(_margins.Span[(first * _problem.Stride)..]);
            changes.CopyTo(_changes.Span[(first * _problem.Stride)..]);
            chunks.Labels.CopyTo(_labels.Span[(first * _labelWidth)..]);
            chunks.Weights.CopyTo(_weights.Span[first..]);
            sums[0] += Vectors.Dot(chunks.Weights, rows.Values);
            sums[1] += evaluator.WeightedDot(chunks.Weights, rows.Slopes, changes);
        }
    }
}
