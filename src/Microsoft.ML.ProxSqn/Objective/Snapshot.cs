using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Objective;

/// <summary>The paper's x̃, with what one pass over all rows tells about it: the loss, the full gradient, and fresh samples.</summary>
internal sealed unsafe class Snapshot : IDisposable
{
    private const int LossAt = 0,
        CurvatureAt = 1,
        HeldOutAt = 2,
        Extras = 8;

    private readonly Slab _sums;
    private Violations? _violations;

    /// <summary>Makes the pass.</summary>
    public Snapshot(WorkingSet set, double[] point, IPassObserver? observer = null)
    {
        (Set, Point, Observer) = (set, point, observer);
        var problem = set.Problem;
        var length = problem.GradientLength;
        using var predictor = new Predictor(set, point);

        _sums = problem.Source.Sum(length + Extras, problem.Stride, (chunks, sums) => AddLane(chunks, predictor, sums, sums + length));
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);

        var extras = Sums + length;
        Loss = extras[LossAt] / problem.Statistics.TotalWeight;
        MeanCurvature = extras[CurvatureAt] / problem.Statistics.TotalWeight;
        HeldOut = *(HeldOutLoss*)(extras + HeldOutAt);
        Gradient = set.Slopes(Sums);
        observer?.Finish();
    }

    public WorkingSet Set { get; private set; }

    /// <summary>x̃</summary>
    public double[] Point { get; private set; }

    /// <summary>∇F(x̃), on the working set.</summary>
    public double[] Gradient { get; private set; }

    /// <summary>The gradient over all columns, as <see cref="Problem.Slope"/> takes it.</summary>
    public double* Sums => _sums.Doubles;

    /// <summary>F(x̃)</summary>
    public double Loss { get; }

    /// <summary>P(x̃)</summary>
    public double Objective => Loss + Set.PenaltyAt(Point);

    /// <summary>The mean trace of the rows' Hessians in their margins.</summary>
    public double MeanCurvature { get; }

    public HeldOutLoss HeldOut { get; }

    /// <summary>What watched the pass. The snapshot owns it.</summary>
    public IPassObserver? Observer { get; }

    public Violations Violations => _violations ??= new Violations(Set, Point, Sums);

    /// <summary>Expresses the snapshot on the working set that suits the stage that starts here.</summary>
    public void RenewSet()
    {
        var set = WorkingSetChoice.After(Set, Point, Sums, Violations);
        if (set != Set)
            (Point, Gradient, Set, _violations) = (set.Carry(Set, Point), set.Slopes(Sums), set, null);
    }

    /// <summary>Judges the snapshot by another penalty, which must allow its point. That takes no pass.</summary>
    public void Apply(ElasticNet penalty) => (Set.Penalty, _violations) = (penalty, null);

    public void Dispose()
    {
        _sums.Dispose();
        Observer?.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void AddLane(RowChunks chunks, Predictor predictor, double* gradient, double* extras)
    {
        using var evaluator = new RowEvaluator(Set);
        ref readonly var rows = ref evaluator.Chunk;

        while (chunks.MoveNext())
        {
            evaluator.Evaluate(chunks, predictor);
            var traces = Set.Problem.Loss.Traces(rows.Curvatures, rows.Count, evaluator.Changes);
            extras[LossAt] += Vectors.Dot(chunks.Weights, rows.Values, rows.Count);
            extras[CurvatureAt] += Vectors.Dot(chunks.Weights, traces, rows.Count);
            if (chunks.HeldOutWeights != null)
                ((HeldOutLoss*)(extras + HeldOutAt))->Add(chunks.HeldOutWeights, rows.Values, rows.Count, evaluator.Scratch);
            Observer?.Observe(chunks, traces);
            evaluator.AddToColumns(chunks.Rows, chunks.Weights, rows.Slopes, gradient);
        }
        Observer?.Flush(chunks.Lane);
    }
}
