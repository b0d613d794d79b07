using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>The sums that one pass takes for a snapshot. </summary>
internal sealed class SnapshotPass
{
    private const int LossAt = 0,
        CurvatureAt = 1,
        SquaredSlopeAt = 2,
        RealLossAt = 3,
        SmoothingGapAt = 4,
        Extras = 8;

    private readonly WorkingSet _set;
    private readonly double[] _point;
    private readonly IPassObserver? _observer;
    private readonly Predictor _predictor;
    private readonly ColumnSums _sums;
    private readonly HeldOutPass? _heldOut;

    public SnapshotPass(WorkingSet set, double[] point, IPassObserver? observer = null)
    {
        (_set, _point, _observer, _predictor) = (set, point, observer, new Predictor(set, point));
        _sums = new ColumnSums(set.Problem, set.Problem.Source, Extras);
        _heldOut = set.Problem.Source.Split is null ? null : new HeldOutPass(set, point, _sums.Lanes);
    }

    public Snapshot Run()
    {
        var problem = _set.Problem;
        using var coupled = (problem.Loss as ICoupledLoss)?.At(_set, _point);
        _observer?.Begin(_sums.Lanes);
        problem.Source.Sweep(
            _sums.Lanes,
            problem.Stride,
            chunks =>
            {
                using var evaluator = new RowEvaluator(problem);
                while (chunks.MoveNext())
                    Add(chunks, evaluator, coupled);
                if (!problem.Source.IsSequential)
                    _observer?.Flush(chunks.Lane);
            }
        );
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);
        return Finish();
    }

    [MethodImpl(Jit.Hot)]
    private void Add(RowChunks chunks, RowEvaluator evaluator, ICoupledRows? coupled)
    {
        var rows = coupled is null ? evaluator.Evaluate(chunks, _predictor) : coupled.Fill(evaluator.Prepare(chunks.Labels));
        var traces = _set.Problem.Loss.Traces(rows, evaluator.Scratch);
        var extras = _sums.Extras(chunks.Lane);
        extras[LossAt] += Vectors.Dot(chunks.Weights, rows.Values);
        extras[CurvatureAt] += Vectors.Dot(chunks.Weights, traces);
        if (_set.Problem.Loss is ISmoothedLoss smoothed)
        {
            smoothed.Unsmooth(rows, evaluator.MoreScratch);
            extras[RealLossAt] += Vectors.Dot(chunks.Weights, rows.Values);
            extras[SmoothingGapAt] += Vectors.Dot(chunks.Weights, evaluator.MoreScratch);
        }
        if (_heldOut is not null)
        {
            _heldOut.Add(chunks, rows, evaluator.MoreScratch);
            extras[SquaredSlopeAt] += evaluator.WeightedDot(chunks.Weights, rows.Slopes, rows.Slopes);
        }
        _observer?.Observe(chunks, traces);
        _sums.Add(chunks, chunks.Weights, rows.Slopes);
    }

    private Snapshot Finish()
    {
        _predictor.Dispose();
        var sums = _sums.Total();
        _observer?.Finish();

        var extras = sums.Span[^Extras..];
        var (problem, weight) = (_set.Problem, _set.Problem.Statistics.TotalWeight);
        var heldOut = _heldOut?.Total();
        if (problem.Training is { } training)
            Vectors.AddScaled(1, training.Slopes, sums.Span);
        return new Snapshot(_set, _point, sums)
        {
            Loss = extras[LossAt] / weight + ValueOf(problem.Training),
            Smoothing = problem.Loss is ISmoothedLoss ? (extras[RealLossAt] - extras[LossAt]) / weight : 0,
            SmoothingGap = extras[SmoothingGapAt] / weight,
            MeanCurvature = extras[CurvatureAt] / weight,
            Dispersion = extras[SquaredSlopeAt] / extras[CurvatureAt],
            HeldOut = problem.HeldOut is { } variate ? heldOut!.Extrapolated(ValueOf(variate), variate.Share) : heldOut,
            Observer = _observer,
        };
    }

    private double ValueOf(ControlVariate? variate)
    {
        if (variate is null)
            return 0;

        double linear = 0;
        for (var i = 0; i < _set.Count; i++)
            linear += _point[i] * _set.Problem.Slope(variate.Slopes, _set.Columns[i], _set.Outputs[i]);
        return variate.Constant + linear * _set.Problem.Statistics.TotalWeight / variate.Weight;
    }
}
