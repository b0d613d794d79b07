using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>
/// One stage's estimates from mini-batches of a pool of rows: the variance-reduced gradient, and Hessian-vector products.
/// A batch at least as large as the pool is the pool. Smaller ones are picked by <see cref="LipschitzSampler"/>, with no allocation.
/// </summary>
internal sealed class MiniBatchEstimator : IDisposable
{
    /// <summary>Picked rows are copied in chunks of about this many values, which stay in the first-level cache, and of at least so many rows.</summary>
    private const int ChunkValues = 8192,
        LeastChunkRows = 8;

    private readonly Snapshot _snapshot;
    private readonly WorkingSet _set;
    private readonly Problem _problem;
    private readonly RowSource _pool;
    private readonly Predictor _atSnapshot,
        _atPoint,
        _direction;
    private readonly List<Lane> _lanes = [];
    private readonly Action<int> _addPickedLane;
    private readonly ulong _seed;
    private LipschitzSampler? _sampler;
    private int _batches,
        _size,
        _laneCount;
    private bool _isProduct;

    public MiniBatchEstimator(Snapshot snapshot, RowSource pool, ulong seed)
    {
        (_snapshot, _set, _problem, _pool, _seed) = (snapshot, snapshot.Set, snapshot.Set.Problem, pool, seed);
        (_atSnapshot, _atPoint, _direction) = (new Predictor(_set, snapshot.Point), new Predictor(_set), new Predictor(_set));
        _addPickedLane = AddPickedLane;
    }

    /// <summary>The paper's L_Q.</summary>
    public double MeanLipschitzConstant => (_sampler ??= new LipschitzSampler(_pool, _snapshot)).MeanConstant;

    public long PoolRows => _pool.Totals.Rows;

    /// <summary>v = ∇f_S(x) − ∇f_S(x̃) + ∇F(x̃), with the batch S weighted so that v is unbiased.</summary>
    public void VarianceReducedGradient(double[] x, int batchSize, double[] v)
    {
        _atPoint.MoveTo(x);
        _problem.Work.AddMiniBatch(Estimate(isProduct: false, batchSize, v));
        Vectors.AddScaled(1, _snapshot.Gradient, v);
    }

    /// <summary>y = ∇²f_T(x)·s, with the batch T weighted so that y is unbiased.</summary>
    public void HessianProduct(double[] x, double[] s, int batchSize, double[] y)
    {
        _atPoint.MoveTo(x);
        _direction.MoveTo(s);
        _problem.Work.AddHessian(Estimate(isProduct: true, batchSize, y));
    }

    public void Dispose()
    {
        _atSnapshot.Dispose();
        _atPoint.Dispose();
        _direction.Dispose();
        _sampler?.Dispose();
        foreach (var lane in _lanes)
        {
            lane.Rows.Dispose();
            lane.Evaluator.Dispose();
            lane.Sums.Dispose();
        }
    }

    /// <summary>Gives the number of rows that it used.</summary>
    [MethodImpl(Jit.Hot)]
    private long Estimate(bool isProduct, int size, double[] result)
    {
        (_isProduct, _size) = (isProduct, size);
        if (size >= PoolRows)
            return EstimateOnPool(result);

        _sampler ??= new LipschitzSampler(_pool, _snapshot);
        _laneCount = _problem.Resources.Lanes(2 * _pool.Totals.PassCost(_problem.Stride) * size / PoolRows, 8L * _problem.GradientLength);
        while (_lanes.Count < _laneCount)
            _lanes.Add(
                new Lane(new MiniBatch(_pool), new RowEvaluator(_problem), _problem.Resources.Arena.Zeros<double>(_problem.GradientLength))
            );
        _batches++;
        _problem.Resources.For(_laneCount, _addPickedLane);

        // Only the set's sums are read, so only they need clearing, however wide the rows are.
        Array.Clear(result);
        for (var lane = 0; lane < _laneCount; lane++)
        {
            var sums = _lanes[lane].Sums.Span;
            for (var i = 0; i < result.Length; i++)
                result[i] += _problem.Slope(sums, _set.Columns[i], _set.Outputs[i]);
            for (var i = 0; i < result.Length; i++)
                sums[_set.Coordinates[i]] = 0;
        }
        return size;
    }

    private long EstimateOnPool(double[] result)
    {
        var sums = new ColumnSums(_problem, _pool, 0);
        _pool.Sweep(
            sums.Lanes,
            _problem.Stride,
            chunks =>
            {
                using var evaluator = new RowEvaluator(_problem);
                while (chunks.MoveNext())
                    sums.Add(chunks, chunks.Weights, Coefficients(evaluator, chunks.Rows, chunks.Labels, chunks.Offsets));
            }
        );
        using var total = sums.Total();
        _set.Slopes(total).CopyTo(result, 0);
        return PoolRows;
    }

    private void AddPickedLane(int index)
    {
        var (rows, evaluator, sums) = _lanes[index];
        var random = new SplitMix(SplitMix.At(SplitMix.At(_seed, _batches), index));
        var chunk = (int)
            Math.Clamp(
                ChunkValues * PoolRows / (_pool.Totals.DenseValues + _pool.Totals.SparseValues + 1),
                LeastChunkRows,
                RowSource.ChunkRows(_problem.Stride)
            );
        for (var left = (_size + index) / _laneCount; left > 0; left -= chunk)
        {
            _problem.Resources.ThrowIfCancelled();
            _sampler!.Pick(ref random, Math.Min(left, chunk), _size, rows);
            if (rows.Rows.Count > 0)
                ColumnSums.Add(
                    rows.Rows,
                    rows.Weights,
                    Coefficients(evaluator, rows.Rows, rows.Labels, rows.Offsets),
                    _problem.Stride,
                    sums.Span
                );
        }
    }

    /// <summary>What each row is multiplied by: its Hessian times its change of margin, or its slope less that at the snapshot.</summary>
    [MethodImpl(Jit.Hot)]
    private Span<double> Coefficients(RowEvaluator evaluator, in RowMatrix rows, ReadOnlySpan<double> labels, ReadOnlySpan<double> offsets)
    {
        var atPoint = evaluator.Evaluate(rows, labels, offsets, _atPoint);
        var changes = evaluator.Changes(rows.Count);
        if (_isProduct)
        {
            _problem.Loss.MultiplyByCurvature(atPoint.Curvatures, evaluator.Project(rows, _direction));
            return changes;
        }
        atPoint.Slopes[..changes.Length].CopyTo(changes);
        Vectors.AddScaled(-1, evaluator.Evaluate(rows, labels, offsets, _atSnapshot).Slopes[..changes.Length], changes);
        return changes;
    }

    private sealed record Lane(MiniBatch Rows, RowEvaluator Evaluator, Rented<double> Sums);
}
