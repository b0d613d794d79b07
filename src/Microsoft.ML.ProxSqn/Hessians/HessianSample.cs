using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>The sampled rows behind a Hessian, and each one's curvature at the point where the Hessian was taken.</summary>
internal sealed class HessianSample : IDisposable
{
    private readonly double[] _point;
    private readonly Safeguard? _safeguard;
    private readonly Rented<double> _curvatures,
        _weights;

    /// <param name="snapshot">Where, and on which working set.</param>
    /// <param name="rows">The sample.</param>
    /// <param name="safeguard">What raises the curvatures above the loss's own, if anything.</param>
    public HessianSample(Snapshot snapshot, RowSource rows, Safeguard? safeguard = null)
    {
        (Set, Rows, Height, _point, _safeguard) = (snapshot.Set, rows, rows.ByColumn.Height, snapshot.Point, safeguard);
        var (arena, stride, count) = (rows.Resources.Arena, Set.Problem.Stride, (int)rows.Totals.Rows);
        (_curvatures, _weights) = (arena.Array<double>((long)Height * stride), arena.Array<double>(Height));
        Curvatures[(count * stride)..].Clear();
        Weights[count..].Clear();
        Set.Problem.Work.AddHessian(count);
    }

    public WorkingSet Set { get; }

    public RowSource Rows { get; }

    /// <summary>The number of rows, padded with rows of no weight to whole vectors.</summary>
    public int Height { get; }

    /// <summary>Each row's curvature, as the loss gives it.</summary>
    public Span<double> Curvatures => _curvatures.Span;

    /// <summary>Each row's share of the total weight, inflated by sampling.</summary>
    public Span<double> Weights => _weights.Span;

    /// <summary>Fills in the curvatures and weights.</summary>
    public void Measure() => Measure(Rows.Lanes(Rows.Totals.PassCost(Set.Problem.Stride) / 2, 0), null);

    /// <summary>The same, and shows each chunk on the way.</summary>
    public void Measure(int lanes, Action<RowChunks>? visit)
    {
        using var predictor = new Predictor(Set, _point);
        using var step = _safeguard?.Set is { } set ? new Predictor(set, _safeguard.Step) : null;
        Rows.Sweep(lanes, Set.Problem.Stride, chunks => MeasureLane(chunks, predictor, step, visit));
    }

    public void Dispose()
    {
        _curvatures.Dispose();
        _weights.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void MeasureLane(RowChunks chunks, Predictor predictor, Predictor? step, Action<RowChunks>? visit)
    {
        var problem = Set.Problem;
        using var evaluator = new RowEvaluator(problem);
        while (chunks.MoveNext())
        {
            var rows = evaluator.Evaluate(chunks, predictor);
            if (_safeguard?.Majorization > 0)
                problem.Loss.Majorize(rows, _safeguard.Majorization);
            if (step is not null)
            {
                evaluator.Project(chunks.Rows, step);
                problem.Loss.Smooth(rows, evaluator.PaddedChanges(rows));
            }
            rows.Curvatures[..(rows.Count * problem.Stride)].CopyTo(Curvatures[((int)chunks.FirstRow * problem.Stride)..]);
            Vectors.Scale(1 / problem.Statistics.TotalWeight, chunks.Weights, Weights[(int)chunks.FirstRow..]);
            visit?.Invoke(chunks);
        }
    }
}
