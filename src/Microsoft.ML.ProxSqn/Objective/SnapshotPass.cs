using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Objective;

/// <summary>The sums that one pass takes for a snapshot. Several can share a read of the rows.</summary>
internal sealed class SnapshotPass
{
    private const int LossAt = 0,
        CurvatureAt = 1,
        SquaredSlopeAt = 2,
        HeldOutAt = 8,
        Extras = HeldOutAt + HeldOutLoss.SumsLength;

    private readonly WorkingSet _set;
    private readonly double[] _point;
    private readonly IPassObserver? _observer;
    private readonly Predictor _predictor;
    private readonly ColumnSums _sums;

    public SnapshotPass(WorkingSet set, double[] point, IPassObserver? observer = null) =>
        (_set, _point, _observer, _predictor, _sums) = (
            set,
            point,
            observer,
            new Predictor(set, point),
            new ColumnSums(set.Problem, set.Problem.Source, Extras)
        );

    /// <summary>Reads the rows once, for snapshots of one problem.</summary>
    public static Snapshot[] Run(params SnapshotPass[] passes)
    {
        var problem = passes[0]._set.Problem;
        problem.Source.Sweep(
            passes[0]._sums.Lanes,
            problem.Stride,
            chunks =>
            {
                using var evaluator = new RowEvaluator(problem);
                while (chunks.MoveNext())
                {
                    foreach (var pass in passes)
                        pass.Add(chunks, evaluator);
                }
                foreach (var pass in problem.Source.IsSequential ? [] : passes)
                    pass._observer?.Flush(chunks.Lane);
            }
        );
        problem.CountPass();
        return Array.ConvertAll(passes, pass => pass.Finish());
    }

    [MethodImpl(Jit.Hot)]
    private void Add(RowChunks chunks, RowEvaluator evaluator)
    {
        var rows = evaluator.Evaluate(chunks, _predictor);
        var traces = _set.Problem.Loss.Traces(rows, evaluator.Scratch);
        var extras = _sums.Extras(chunks.Lane);
        extras[LossAt] += Vectors.Dot(chunks.Weights, rows.Values);
        extras[CurvatureAt] += Vectors.Dot(chunks.Weights, traces);
        if (!chunks.HeldOutWeights.IsEmpty)
        {
            HeldOutLoss.Add(chunks.Buckets, chunks.HeldOutWeights, rows.Values, extras[HeldOutAt..]);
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
        var weight = _set.Problem.Statistics.TotalWeight;
        return new Snapshot(_set, _point, sums)
        {
            Loss = extras[LossAt] / weight,
            MeanCurvature = extras[CurvatureAt] / weight,
            Dispersion = extras[SquaredSlopeAt] / extras[CurvatureAt],
            HeldOut = _set.Problem.Source.Split is null ? null : HeldOutLoss.FromSums(extras[HeldOutAt..]),
            Observer = _observer,
        };
    }
}
