using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.FirstOrder;

/// <summary>
/// H = I, which is Prox-SVRG. The step starts at 1/(L + L_Q/b), the smoothness that a batch's loss is expected to have,
/// shrinks ever faster while stages fail, and grows a little when one succeeds.
/// </summary>
internal class SvrgMethod(Problem problem, StepSettings settings, HessianSchedule schedule, ulong seed) : IMethod
{
    /// <summary>A rough L will do, as failed stages shorten the step.</summary>
    private const int PowerIterations = 6;

    /// <summary>The bound on the smoothness is a cautious one, so steps may grow to this many times the first.</summary>
    private const double LargestStepScale = 16;

    /// <summary>A success lengthens the step by this factor, slowly enough that few stages fail.</summary>
    private const double Growth = 1.25;

    /// <summary>In nanoseconds, what a batch's row costs beside its values, and what a step costs for each coordinate.</summary>
    private const double RowOverhead = 40,
        CoordinateCost = 4;

    /// <summary>Power iteration starts from uniform numbers less this. The leading direction is often, but not always, of one sign.</summary>
    private const double StartOffset = 0.25;

    /// <summary>The paper's own b and b_H.</summary>
    private const int UsualBatch = 128,
        UsualHessianBatch = 600;

    /// <summary>A stage takes about one pass's worth of steps, within these limits.</summary>
    private const int LeastSteps = 100,
        MostSteps = 1_000_000;

    private double[] _duals = [],
        _curvatures = [];
    private double _smoothness;
    private int _stages,
        _failures;

    public virtual CurvatureKind Kind => CurvatureKind.None;

    protected StepSettings Settings => settings;

    protected WorkingSet Set { get; private set; } = null!;

    protected MiniBatchEstimator Batches { get; private set; } = null!;

    /// <summary>b_H</summary>
    protected int HessianBatchSize => settings.HessianBatchSize ?? (int)Math.Min(UsualHessianBatch, Math.Max(1, Batches.PoolRows - 1));

    /// <summary>What the stages so far have made of the step size, as a multiple of the first.</summary>
    protected double StepScale { get; private set; } = 1;

    /// <summary>1/(L + L_Q/b)</summary>
    protected double SafeStep { get; private set; }

    /// <summary>Batches come from all rows if they are in memory, and otherwise from as many as fit.</summary>
    public double PoolRows(WorkingSet? set) => problem.Source.Totals.Rows;

    public Proposal Propose(Snapshot snapshot, bool aimsAtProof)
    {
        if (WorkingSetChoice.IsOutgrown(snapshot.Violations))
            snapshot = snapshot.OnNextSet();
        var isNewSet = !snapshot.Set.HasCoordinatesOf(Set);
        Set = snapshot.Set;
        using var batches = Batches = new MiniBatchEstimator(
            snapshot,
            schedule.Samples.BatchRowsAt(snapshot, PoolRows(Set)),
            SplitMix.At(seed, _stages++)
        );
        if (isNewSet)
        {
            Restart();
            _smoothness = LargestEigenvalue(snapshot);
        }

        // A step costs time in proportion to the set, so batches of short rows grow until they cost as much.
        var rowCost = problem.Source.Totals.PassCost(problem.Stride) / problem.Source.Totals.Rows + RowOverhead;
        var batchSize =
            settings.BatchSize
            ?? (int)Math.Min(Math.Max(UsualBatch, CoordinateCost * Set.Count / rowCost), Math.Max(1, Batches.PoolRows - 1));
        var bound = Math.Max(_smoothness + Batches.MeanLipschitzConstant / batchSize, 1e-300);
        SafeStep = 1 / bound;
        var steps = settings.StepsPerStage ?? (int)Math.Clamp(Batches.PoolRows / batchSize, LeastSteps, MostSteps);
        var point = new VarianceReducedSteps(steps, batchSize, batches, Averages: true).From(snapshot, Step);
        schedule.RequestSamples(Set, PoolRows(Set));
        return new Proposal(snapshot, point, Backtracks: 0, (next, length) => Learn(snapshot, next, length));
    }

    public void Dispose() { }

    /// <summary>x ← prox^H_ηR(x − η H⁻¹ v)</summary>
    protected virtual bool Step(double[] x, double[] v)
    {
        PlainStep(x, v, StepScale * (settings.StepSize ?? SafeStep));
        return true;
    }

    private void Learn(Snapshot before, Snapshot after, double length)
    {
        if (length == 0)
        {
            StepScale = Math.ScaleB(StepScale, -++_failures);
            Restart();
            return;
        }
        _failures = 0;
        schedule.NoteStep(HessianSchedule.Distance(before, Secant.Between(before, after).Curvature));
        StepScale = Math.Min(Growth * StepScale, settings.StepSize is null ? LargestStepScale : 1);
    }

    /// <summary>Forgets whatever was learnt from earlier steps, as they were on another set or led astray.</summary>
    protected virtual void Restart() { }

    /// <summary>x ← prox_ηR(x − η v)</summary>
    [MethodImpl(Jit.Hot)]
    protected void PlainStep(double[] x, double[] v, double stepSize)
    {
        if (_duals.Length != x.Length)
            (_duals, _curvatures) = (new double[x.Length], new double[x.Length]);
        Array.Fill(_curvatures, 1 / stepSize);
        Set.Regularizer.Admit(_curvatures);
        for (var i = 0; i < x.Length; i++)
            _duals[i] = _curvatures[i] * x[i] - v[i];
        Set.Regularizer.Minimize(_duals, _curvatures, x);
    }

    /// <summary>L, by power iteration on sub-sampled Hessian-vector products.</summary>
    private double LargestEigenvalue(Snapshot snapshot)
    {
        double[] direction = new double[Set.Count],
            product = new double[Set.Count];
        var random = new SplitMix(seed);
        for (var i = 0; i < product.Length; i++)
            product[i] = Set.Regularizer.Terms[i].IsFixed ? 0 : random.NextUniform() - StartOffset;
        var norm = Math.Sqrt(Vectors.Dot(product, product));
        for (var iteration = 0; iteration < PowerIterations && norm > 0; iteration++)
        {
            Array.Clear(direction);
            Vectors.AddScaled(1 / norm, product, direction);
            Batches.HessianProduct(snapshot.Point, direction, HessianBatchSize, product);
            norm = Math.Sqrt(Vectors.Dot(product, product));
        }
        return norm;
    }
}
