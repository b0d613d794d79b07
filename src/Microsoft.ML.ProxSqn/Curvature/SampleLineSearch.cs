using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>
/// Chooses the length of a Newton step before a pass is spent on it. Along the step, P is estimated as its exact tangent plus
/// the sample's own departure from its tangent. The search is a close one because a very long row acts as a wall: it has no
/// curvature until the step runs into it, and the next Hessian sees it only if the step ends right there.
/// </summary>
internal sealed unsafe class SampleLineSearch : IDisposable
{
    private const double Longest = 4;

    private readonly Snapshot _snapshot;
    private readonly Problem _problem;
    private readonly double[] _step;
    private readonly Slab _margins,
        _changes,
        _labels,
        _weights;
    private readonly long _rows;
    private readonly double _sampleLoss,
        _sampleSlope;

    public SampleLineSearch(Snapshot snapshot, RowSource sample, double[] step)
    {
        (_snapshot, _problem, _step, _rows) = (snapshot, snapshot.Set.Problem, step, sample.Totals.Rows);
        var arena = _problem.Resources.Arena;
        (_margins, _changes) = (arena.Rent(8 * _rows * _problem.Stride), arena.Rent(8 * _rows * _problem.Stride));
        (_labels, _weights) = (arena.Rent(8 * _rows), arena.Rent(8 * _rows));
        using Predictor point = new(snapshot.Set, snapshot.Point),
            direction = new(snapshot.Set, step);
        using var total = sample.Sum(2, _problem.Stride, (chunks, sums) => Remember(chunks, point, direction, sums));
        (_sampleLoss, _sampleSlope) = (total.Doubles[0], total.Doubles[1]);
        _problem.Work.AddCheck(_rows);
    }

    /// <summary>
    /// The multiple of the step to take. It is exactly 1 unless another is clearly better, as only then do weights land on zero.
    /// </summary>
    public double Length(bool mayLengthen)
    {
        var start = Vectors.Dot(_snapshot.Gradient, _step, _step.Length) + _snapshot.Set.PenaltyAlong(_snapshot.Point, _step, 0).Slope;
        var (change, slope) = At(1 - 1e-9);
        if (!(start < 0) || (change < 0 && slope <= -0.3 * start && (slope > 0.1 * start || !mayLengthen)))
            return 1;
        if (slope < 0 && (slope = At(1 + 1e-9).Slope) > 0.1 * start)
            return 1;

        // P is convex along the step, so bisection on its slope finds the bottom.
        var (low, high) = slope < 0 ? (1, double.PositiveInfinity) : (0.0, 1.0);
        for (var tries = 0; tries < 50 && low < Longest && high - low > 1e-6 * low; tries++)
        {
            var length =
                double.IsInfinity(high) ? Math.Min(1.6 * low, Longest)
                : low == 0 ? high / (tries < 2 ? 2 : 8)
                : Math.Sqrt(low * high);
            (change, slope) = At(length);
            if (change < 0 && Math.Abs(slope) <= -0.1 * start)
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
        _problem.Resources.For(lanes, lane => sums[lane] = Evaluate(_rows * lane / lanes, _rows * (lane + 1) / lanes, length));
        double loss = -_sampleLoss - length * _sampleSlope,
            slope = -_sampleSlope;
        foreach (var lane in sums)
            (loss, slope) = (loss + lane.Loss, slope + lane.Slope);

        var (set, weight) = (_snapshot.Set, _problem.Statistics.TotalWeight);
        var (penalty, tangent) = (set.PenaltyAlong(_snapshot.Point, _step, length), Vectors.Dot(_snapshot.Gradient, _step, _step.Length));
        return (
            loss / weight + length * tangent + penalty.Value - set.PenaltyAt(_snapshot.Point),
            slope / weight + tangent + penalty.Slope
        );
    }

    [MethodImpl(Jit.Hot)]
    private (double Loss, double Slope) Evaluate(long first, long end, double length)
    {
        using var evaluator = new RowEvaluator(_snapshot.Set);
        var (stride, most) = (_problem.Stride, RowSource.ChunkRows(_problem.Stride));
        var (rows, loss, slope) = (evaluator.Chunk, 0.0, 0.0);
        for (; first < end; first += most)
        {
            rows.Count = (int)Math.Min(most, end - first);
            rows.Labels = _labels.Doubles + first;
            Vectors.Copy(_margins.Doubles + first * stride, rows.Margins, rows.Count * stride);
            Vectors.AddScaled(length, _changes.Doubles + first * stride, rows.Margins, rows.Count * stride);
            _problem.Loss.Evaluate(rows);
            loss += Vectors.Dot(_weights.Doubles + first, rows.Values, rows.Count);
            slope += Slope(rows, _weights.Doubles + first, _changes.Doubles + first * stride, evaluator.Scratch);
        }
        return (loss, slope);
    }

    private void Remember(RowChunks chunks, Predictor point, Predictor direction, double* sums)
    {
        using var evaluator = new RowEvaluator(_snapshot.Set);
        ref readonly var rows = ref evaluator.Chunk;
        var stride = _problem.Stride;
        while (chunks.MoveNext())
        {
            evaluator.Evaluate(chunks, point);
            evaluator.Project(chunks.Rows, direction);
            Vectors.Copy(rows.Margins, _margins.Doubles + chunks.FirstRow * stride, rows.Count * stride);
            Vectors.Copy(evaluator.Changes, _changes.Doubles + chunks.FirstRow * stride, rows.Count * stride);
            Vectors.Copy(chunks.Labels, _labels.Doubles + chunks.FirstRow, rows.Count);
            Vectors.Copy(chunks.Weights, _weights.Doubles + chunks.FirstRow, rows.Count);
            sums[0] += Vectors.Dot(chunks.Weights, rows.Values, rows.Count);
            sums[1] += Slope(rows, chunks.Weights, evaluator.Changes, evaluator.Scratch);
        }
    }

    /// <summary>Σ weightᵢ·θᵢ·changeᵢ</summary>
    private double Slope(in LossChunk rows, double* weights, double* changes, double* scratch)
    {
        var stride = _problem.Stride;
        if (stride == 1)
            Vectors.Multiply(rows.Slopes, changes, scratch, rows.Count);
        else
            for (var i = 0; i < rows.Count; i++)
                scratch[i] = Vectors.Dot(rows.Slopes + i * stride, changes + i * stride, stride);
        return Vectors.Dot(weights, scratch, rows.Count);
    }
}
