using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>Takes one lane's projected rows into a Hessian.</summary>
internal abstract unsafe class HessianLane
{
    /// <param name="number">The row's number in the sample.</param>
    /// <param name="row">The row.</param>
    /// <param name="weight">Its share of the total weight, inflated by sampling.</param>
    /// <param name="curvatures">Its curvature, as the loss gives it.</param>
    public abstract void Add(long number, ProjectedRow row, double weight, double* curvatures);

    public abstract void Flush();
}

/// <summary>The sampled rows behind a Hessian, and each one's curvature at the point where the Hessian was taken.</summary>
internal sealed unsafe class HessianSample(Snapshot snapshot, RowSource rows, double majorization) : IDisposable
{
    private readonly double[] _point = snapshot.Point;
    private readonly Slab _curvatures = rows.Resources.Arena.Rent(8 * rows.Totals.Rows * snapshot.Set.Problem.Stride);

    public WorkingSet Set { get; } = snapshot.Set;

    public RowSource Rows => rows;

    public double* Curvatures => _curvatures.Doubles;

    /// <summary>For each of the set's coordinates, how many sampled rows have its column, if that is a rare one.</summary>
    public int[] Hits { get; private set; } = [];

    /// <summary>Hands every row with any curvature to its lane.</summary>
    public void Feed(Projection projection, int lanes, Func<int, HessianLane> laneOf)
    {
        using var predictor = new Predictor(Set, _point);
        var hits = new int[lanes][];
        rows.Sweep(
            lanes,
            Set.Problem.Stride,
            chunks => FeedLane(chunks, predictor, projection, laneOf(chunks.Lane), hits[chunks.Lane] = new int[projection.Count])
        );
        Hits = new int[Set.Count];
        foreach (var lane in hits)
        {
            for (var i = 0; i < Hits.Length; i++)
                Hits[i] += lane[projection.SlotOf[i]];
        }
        Set.Problem.Work.AddHessian(rows.Totals.Rows);
    }

    public void Dispose() => _curvatures.Dispose();

    [MethodImpl(Jit.Hot)]
    private void FeedLane(RowChunks chunks, Predictor predictor, Projection projection, HessianLane lane, int[] hits)
    {
        var problem = Set.Problem;
        using var evaluator = new RowEvaluator(Set);
        using var row = new ProjectedRow(projection, problem.Resources.Arena);
        var (stride, perWeight) = (problem.Stride, 1 / problem.Statistics.TotalWeight);
        while (chunks.MoveNext())
        {
            problem.Resources.ThrowIfCancelled();
            evaluator.Evaluate(chunks, predictor);
            if (majorization > 0)
                problem.Loss.Majorize(evaluator.Chunk, majorization);
            var curvatures = Curvatures + chunks.FirstRow * stride;
            Vectors.Copy(evaluator.Chunk.Curvatures, curvatures, chunks.Count * stride);
            for (var i = 0; i < chunks.Count; i++, curvatures += stride)
            {
                if (chunks.Weights[i] == 0 || *curvatures == 0)
                    continue;
                projection.Project(chunks.Rows, i, row);
                for (var at = 0; at < row.RareCount; at++)
                    hits[row.RareSlots[at]]++;
                lane.Add(chunks.FirstRow + i, row, chunks.Weights[i] * perWeight, curvatures);
            }
        }
        lane.Flush();
    }
}
