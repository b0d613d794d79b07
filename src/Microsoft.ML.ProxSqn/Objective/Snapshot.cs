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
        SquaredSlopeAt = 2,
        HeldOutAt = 8,
        Extras = HeldOutAt + HeldOutLoss.SumsLength;

    private readonly Slab _sums;
    private bool _isView;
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
        Dispersion = extras[SquaredSlopeAt] / extras[CurvatureAt];
        if (problem.Source.Split is not null)
            HeldOut = HeldOutLoss.FromSums(new(extras + HeldOutAt, HeldOutLoss.SumsLength));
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

    /// <summary>φ, the mean squared slope over the mean curvature: the noise's variance for squared loss, and about 1 for a likelihood.</summary>
    public double Dispersion { get; }

    public HeldOutLoss? HeldOut { get; }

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

    /// <summary>A view of the snapshot on another set, which must hold all of its non-zero coordinates.</summary>
    public Snapshot On(WorkingSet set)
    {
        var view = (Snapshot)MemberwiseClone();
        (view.Point, view.Gradient, view.Set, view._violations, view._isView) = (set.Carry(Set, Point), set.Slopes(Sums), set, null, true);
        return view;
    }

    /// <summary>Judges the snapshot by another penalty, which must allow its point. That takes no pass.</summary>
    public void Apply(ElasticNet penalty) => (Set.Penalty, _violations) = (penalty, null);

    public void Dispose()
    {
        if (_isView)
            return;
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
            {
                HeldOutLoss.Add(
                    chunks.Buckets,
                    new(chunks.HeldOutWeights, rows.Count),
                    new(rows.Values, rows.Count),
                    new(extras + HeldOutAt, HeldOutLoss.SumsLength)
                );
                for (int i = 0, stride = Set.Problem.Stride; i < rows.Count; i++)
                    extras[SquaredSlopeAt] +=
                        chunks.Weights[i]
                        * (
                            stride == 1
                                ? rows.Slopes[i] * rows.Slopes[i]
                                : Vectors.Dot(rows.Slopes + i * stride, rows.Slopes + i * stride, stride)
                        );
            }
            Observer?.Observe(chunks, traces);
            evaluator.AddToColumns(chunks.Rows, chunks.Weights, rows.Slopes, gradient);
        }
        Observer?.Flush(chunks.Lane);
    }
}
