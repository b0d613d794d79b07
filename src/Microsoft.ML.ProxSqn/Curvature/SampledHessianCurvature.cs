using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Steps;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>
/// H is the whole sub-sampled Hessian on the working set, corrected by the snapshots' gradients while it is kept. A stage is
/// one such step, followed by variance-reduced ones on a pool of rows wherever those cost less than the passes that they save.
/// </summary>
internal sealed class SampledHessianCurvature(
    Problem problem,
    StepSettings settings,
    SampleStore samples,
    HessianSchedule schedule,
    ulong seed
) : ICurvature
{
    /// <summary>Beyond this share of the loss's reach, a quadratic is a poor guide to the length of a step.</summary>
    private const double LongStep = 0.25;

    /// <summary>A step of this share of the loss's reach shows that the optimum is still far away.</summary>
    private const double FarStep = 0.5;

    /// <summary>
    /// The share of its residual that an inner solve leaves. The sample's own error makes less useless, and far from the optimum
    /// or without a proof to reach, the loose one will do.
    /// </summary>
    private const double InnerPrecision = 5e-4,
        LoosePrecision = 1e-2;

    /// <summary>In memory, a pool has at most one in this many rows, and must have this many times the Hessian's to pay.</summary>
    private const double PoolRatio = 8;

    /// <summary>The most steps on a pool that is the Hessian's own sample, and on one that is larger.</summary>
    private const int MostSettlingSteps = 12,
        PoolSteps = 3;

    /// <summary>How often a stage is shortened before it is given up. A noisy one is better taken again.</summary>
    private const int Backtracks = 30,
        NoisyBacktracks = 2;

    /// <summary>A Hessian that cost this many products is worth up to so many more than a loose solve needs.</summary>
    private const int WorthSparing = 100,
        SpareProducts = 25;

    /// <summary>Steps have settled once they gain this share of the error that the pool leaves anyway.</summary>
    private const double SettledShare = 0.1;

    /// <summary>A pool that the user asked for has at least this many rows.</summary>
    private const int LeastPool = 2000;

    /// <summary>Noisy stages halve the step when they fail, and regain it by this factor, slowly enough that few of them do.</summary>
    private const double Recovery = 1.1;

    private readonly Damping _damping = new(problem.Loss);
    private QuadraticModel? _model;
    private Metric? _metric;
    private Stage? _stage;
    private Secant? _lastStage;
    private int _stages;

    // A share of the largest step size, which falls while noisy stages fail.
    private double _stepScale = 1;

    public CurvatureKind Kind =>
        _model?.IsForProducts ?? settings.Kind == CurvatureKind.HessianFree ? CurvatureKind.HessianFree : CurvatureKind.SampledHessian;

    /// <summary>Newton's own step is 1, and a longer one never helps.</summary>
    private double StepSize => _stepScale * Math.Min(1, settings.StepSize ?? 1);

    public void RequestFirstSamples(WorkingSet? set, double oversampling) =>
        samples.Request(oversampling * schedule.RowsFor(set), PoolRows(set), set);

    public StagePlan BeginStage(Snapshot snapshot, bool aimsAtProof)
    {
        var isComplete = snapshot.Violations.Outside == 0;
        if (!ReferenceEquals(_stage?.Penalty, snapshot.Set.Penalty))
            schedule.NoteNewPenalty();
        var model = RenewMetric(snapshot);

        // The exact Hessian of a quadratic on a complete set gives the answer in one step, and with a matrix a close solve is cheap and gives the proof too.
        // Beside a dear pass, any precision is cheap.
        var isQuadratic = problem.Loss.IsQuadratic;
        var precision =
            aimsAtProof && isQuadratic && model is { IsExact: true, IsMatrix: true } && (isComplete || snapshot.Set.IsEverything)
                ? model.Precision
            : problem.Source.Blocks is null && aimsAtProof ? InnerPrecision * InnerPrecision
            : aimsAtProof && !(_stage?.Distance > FarStep) ? InnerPrecision
            : LoosePrecision;

        // Where passes are dear, the Hessian's sample is as large as memory allows, and steps on it make up for the loss's change of curvature.
        var poolRows = PoolRows(snapshot.Set);
        var settles = poolRows == 0 && problem.Source.Blocks is null && !isQuadratic && settings.StepsPerStage is null;
        var pool =
            settles ? model.Sample.Rows
            : poolRows > 0 ? samples.BatchRowsAt(snapshot, poolRows)
            : null;
        var isNoisy = settings.BatchSize < pool?.Totals.Rows;
        _stage = new Stage(
            snapshot,
            precision,
            isNoisy,
            Settles: pool is not null && !isNoisy && settings.StepsPerStage is null
                ? SettledShare * snapshot.Set.Count / pool.Totals.Rows
                : 0
        );
        return new StagePlan(
            pool is null ? 1 : settings.StepsPerStage ?? (settles ? MostSettlingSteps : PoolSteps),
            settings.BatchSize ?? int.MaxValue,
            pool is null ? null : new MiniBatchEstimator(snapshot, pool, SplitMix.At(seed, _stages++)),
            Averages: isNoisy,
            isNoisy ? NoisyBacktracks : Backtracks
        );
    }

    public bool Step(double[] x, double[] v)
    {
        var (stage, snapshot) = (_stage!, _stage!.Start);
        using var prox = new ScaledProx(_metric!, TrustRegion.ForStep(snapshot.Set, x), x, v, StepSize, snapshot.Set)
        {
            MostDecrease = 2 * snapshot.Objective,
        };
        prox.Refine(prox.FirstResidual * stage.Precision);

        // A closer solve gives a sparser point, and so a smaller next Hessian.
        if (stage.Precision > InnerPrecision && _model!.Cost >= WorthSparing)
            prox.Refine(prox.FirstResidual * InnerPrecision, SpareProducts);
        var (decrease, curvature) = prox.Assess();
        if (stage.Promised is { } first)
        {
            // Steps that do not shrink have left the region that the Hessian knows.
            if (stage.Settles > 0 && !(decrease < stage.LastDecrease))
                return false;
            prox.Point.CopyTo(x, 0);
            stage.LastDecrease = decrease;
            return decrease >= stage.Settles * first;
        }

        var step = Vectors.Difference(prox.Point, x);
        (stage.Promised, stage.LastDecrease, stage.Distance) = (decrease, decrease, schedule.Distance(snapshot, curvature));
        if (problem.Loss.HasKink || stage.Distance > LongStep)
        {
            using var search = new SampleLineSearch(snapshot, _model!.Sample.Rows, step);
            stage.Searched = search.Length(mayLengthen: stage.Distance > LongStep);
        }
        schedule.NoteStep(stage.Searched * stage.Distance);
        (stage.Step, stage.IsBlurred) = (step, _model!.IsBlurred(step, curvature));

        if (stage.Searched != 1)
            Vectors.AddScaled(stage.Searched, step, x);
        else
            prox.Point.CopyTo(x, 0);

        // Further steps would only undo a length that was chosen on the loss itself.
        return stage.Searched >= 1;
    }

    public void RequestSamples() => schedule.RequestSamples(_model!.Set, PoolRows(_model.Set));

    public void EndStage(Snapshot before, Snapshot after, double length)
    {
        if (length > 0 && !_model!.IsForProducts)
            _lastStage = Secant.Between(before, after);
        if (_stage!.IsNoisy)
            _stepScale = length < 1 ? _stepScale / 2 : Math.Min(Recovery * _stepScale, 1);

        var outcome = new StageOutcome(length, _stage.Searched, before.Objective - after.Objective, _stage.Promised ?? 0, _stage.IsBlurred);

        _damping.Learn(outcome, _stage.Set, _stage.Step);
        schedule.NoteStage(outcome);
    }

    public void Dispose() => _metric?.Dispose();

    /// <summary>Takes the schedule's Hessian. If that is the last one still, the last stage corrects it.</summary>
    private QuadraticModel RenewMetric(Snapshot snapshot)
    {
        var model = schedule.ForStep(snapshot, _damping.Safeguard);
        if (model != _model || _metric!.Pairs == Metric.MostPairs)
        {
            _metric?.Dispose();
            _metric = model.ForSteps(_damping.DampingFor(model));
        }

        if (model == _model && _lastStage?.Set == snapshot.Set)
            _metric!.Correct(_lastStage.Step, _lastStage.GradientChange);
        _lastStage = null;
        return _model = model;
    }

    /// <summary>The rows to draw for variance-reduced steps beside the Hessian's, or 0 if the stage is better off without them.</summary>
    private double PoolRows(WorkingSet? set)
    {
        if (settings.StepsPerStage == 1)
            return 0;

        var rows = problem.Source.Totals.Rows;
        if (settings.BatchSize is not null)
            return rows;

        var affordable = Math.Min(rows / PoolRatio, samples.MostRows);
        var pays = !samples.IsExact && affordable >= PoolRatio * Math.Min(schedule.RowsFor(set), samples.MostRows);
        return settings.StepsPerStage is not null || pays ? Math.Max(affordable, Math.Min(rows, LeastPool)) : 0;
    }

    /// <summary>The present stage.</summary>
    /// <param name="Start">Its snapshot.</param>
    /// <param name="Precision">How closely its steps are solved.</param>
    /// <param name="IsNoisy">Whether its batches are smaller than their pool.</param>
    /// <param name="Settles">The share of the first step's gain at which its steps end, or 0 if it takes all of its steps.</param>
    private sealed record Stage(Snapshot Start, double Precision, bool IsNoisy, double Settles)
    {
        public Penalty Penalty { get; } = Start.Set.Penalty;

        /// <summary>The decrease that the model promised for the first step, once that is taken.</summary>
        public double? Promised { get; set; }

        /// <summary>The first step, as the model proposed it.</summary>
        public double[] Step { get; set; } = [];

        /// <summary>Whether rounding shortened that step noticeably.</summary>
        public bool IsBlurred { get; set; }

        public WorkingSet Set { get; } = Start.Set;

        public double LastDecrease { get; set; }

        /// <summary>The first step's <see cref="HessianSchedule.Distance"/>.</summary>
        public double Distance { get; set; }

        /// <summary>The multiple of the first step that the line search chose.</summary>
        public double Searched { get; set; } = 1;
    }
}
