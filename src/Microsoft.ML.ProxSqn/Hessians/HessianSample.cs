using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>The sampled rows behind a Hessian, and each one's curvature at the point where the Hessian was taken.</summary>
internal sealed class HessianSample : IDisposable
{
    private readonly double[] _point;
    private readonly Safeguard? _safeguard;
    private readonly Rented<double> _curvatures,
        _weights;
    private bool _isMeasured;

    /// <param name="snapshot">Where, and on which working set.</param>
    /// <param name="rows">The sample.</param>
    /// <param name="safeguard">What raises the curvatures above the loss's own, if anything.</param>
    public HessianSample(Snapshot snapshot, RowSource rows, Safeguard? safeguard = null)
        : this(snapshot.Set, snapshot.Point, rows, safeguard) => Set.Problem.Work.AddHessian(rows.Totals.Rows);

    /// <summary>A sample of the same rows written in other columns, with the curvatures of the first.</summary>
    public HessianSample(HessianSample original, WorkingSet set, RowSource rows)
        : this(set, original._point, rows, null)
    {
        original.Measure();
        original.Curvatures.CopyTo(Curvatures);
        original.Weights.CopyTo(Weights);
        _isMeasured = true;
    }

    private HessianSample(WorkingSet set, double[] point, RowSource rows, Safeguard? safeguard)
    {
        (Set, Rows, Height, _point, _safeguard) = (set, rows, rows.OwnTotals.Height, point, safeguard);
        var (arena, stride, count) = (rows.Resources.Arena, Set.Problem.Stride, (int)rows.OwnTotals.Rows);
        (_curvatures, _weights) = (arena.Array<double>((long)Height * stride), arena.Array<double>(Height));
        Curvatures[(count * stride)..].Clear();
        Weights[count..].Clear();
    }

    public WorkingSet Set { get; }

    /// <summary>Where on the set it is taken.</summary>
    public double[] Point => _point;

    public RowSource Rows { get; }

    /// <summary>The number of rows, padded with rows of no weight to whole vectors.</summary>
    public int Height { get; }

    /// <summary>Each row's curvature, as the loss gives it.</summary>
    public Span<double> Curvatures => _curvatures.Span;

    /// <summary>Each row's share of the total weight, inflated by sampling.</summary>
    public Span<double> Weights => _weights.Span;

    /// <summary>Fills in the curvatures and weights, unless that is done.</summary>
    public void Measure()
    {
        if (!_isMeasured)
            Measure(Rows.Lanes(Set.Problem.PassCost(Rows) / 2, 0), null);
    }

    /// <summary>The same, and shows each chunk on the way.</summary>
    public void Measure(int lanes, WeightedRows? visit)
    {
        using var predictor = new Predictor(Set, _point);
        using var step = _safeguard?.Set is { } set ? new Predictor(set, _safeguard.Step) : null;
        var stride = Set.Problem.Stride;
        Rows.Sweep(
            lanes,
            stride,
            chunks =>
            {
                using var evaluator = new RowEvaluator(Set.Problem);
                while (chunks.MoveNext())
                {
                    Span<double> weights = Weights.Slice((int)chunks.FirstRow, chunks.Count),
                        curvatures = Curvatures.Slice((int)chunks.FirstRow * stride, chunks.Count * stride);
                    if (!_isMeasured)
                        Evaluate(chunks, evaluator, predictor, step).Curvatures[..curvatures.Length].CopyTo(curvatures);
                    Vectors.Scale(1 / Set.Problem.Statistics.TotalWeight, chunks.Weights, weights);
                    visit?.Invoke(chunks, weights, curvatures);
                }
            }
        );
        _isMeasured = true;
    }

    public void Dispose()
    {
        _curvatures.Dispose();
        _weights.Dispose();
    }

    private LossChunk Evaluate(RowChunks chunk, RowEvaluator evaluator, Predictor predictor, Predictor? step)
    {
        var rows = evaluator.Evaluate(chunk, predictor);
        if (_safeguard?.Majorization > 0)
            Set.Problem.Loss.Majorize(rows, _safeguard.Majorization);
        if (step is not null)
        {
            evaluator.Project(chunk.Rows, step);
            Set.Problem.Loss.Smooth(rows, evaluator.PaddedChanges(rows));
        }
        return rows;
    }
}
