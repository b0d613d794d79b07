using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Newton;

/// <summary>
/// H is the whole sub-sampled Hessian on the working set, corrected by the snapshots' gradients while it is kept. A stage is
/// one such step, followed by variance-reduced ones on a pool of rows wherever those cost less than the passes that they save.
/// </summary>
internal sealed class NewtonMethod(Problem problem, StepSettings settings, HessianSchedule schedule, ulong seed) : IMethod
{
    /// <summary>A step of this share of the loss's reach shows that the optimum is still far away.</summary>
    private const double FarStep = 0.5;

    /// <summary>
    /// The share of its residual that an inner solve leaves. The sample's own error makes less useless, and far from the optimum
    /// or without a proof to reach, the loose one will do.
    /// </summary>
    public const double InnerPrecision = 5e-4,
        LoosePrecision = 1e-2;

    /// <summary>In memory, a pool has at most one in this many rows, and must have this many times the Hessian's to pay.</summary>
    private const double PoolRatio = 8;

    /// <summary>The most steps on a pool that is the Hessian's own sample, and on one that is larger.</summary>
    private const int MostSettlingSteps = 12,
        PoolSteps = 3;

    /// <summary>How often a stage is shortened before it is given up. A stochastic one is better taken again.</summary>
    private const int Backtracks = 30,
        StochasticBacktracks = 2;

    /// <summary>Steps have settled once they gain this share of the error that the pool leaves anyway.</summary>
    private const double SettledShare = 0.1;

    /// <summary>A pool that the user asked for has at least this many rows.</summary>
    private const int LeastPool = 2000;

    /// <summary>Stochastic stages halve the step when they fail, and regain it by this factor, slowly enough that few of them do.</summary>
    private const double Recovery = 1.1;

    private readonly Damping _damping = new(problem.Loss);
    private QuadraticModel? _model;
    private Metric? _metric;
    private Secant? _lastStage;
    private int _stages;
    private bool _isFar;

    // A share of the largest step size, which falls while stochastic stages fail.
    private double _stepScale = 1;

    public CurvatureKind Kind =>
        _model?.Kind ?? (settings.Kind == CurvatureKind.HessianFree ? settings.Kind : CurvatureKind.SampledHessian);

    /// <summary>It is 0 if the stage is better off without variance-reduced steps beside the Hessian's.</summary>
    public double PoolRows(WorkingSet? set)
    {
        if (settings.StepsPerStage == 1)
            return 0;

        var (rows, samples) = (problem.Source.Totals.Rows, schedule.Samples);
        if (settings.BatchSize is not null)
            return rows;

        var affordable = Math.Min(rows / PoolRatio, samples.MostRows);
        var pays = !samples.IsExact && affordable >= PoolRatio * Math.Min(schedule.RowsFor(set), samples.MostRows);
        return settings.StepsPerStage is not null || pays ? Math.Max(affordable, Math.Min(rows, LeastPool)) : 0;
    }

    public Proposal Propose(Snapshot snapshot, bool aimsAtProof)
    {
        var isComplete = snapshot.Violations.Outside == 0;
        (snapshot, var model) = schedule.ForStep(snapshot, _damping.Safeguard);
        RenewMetric(snapshot.Set, model);

        // Steps on a Hessian's sample that is as large as memory allows make up for the loss's change of curvature.
        var poolRows = PoolRows(snapshot.Set);
        var settles = poolRows == 0 && problem.Source.Policy.LeansOnSample && !problem.Loss.IsQuadratic && settings.StepsPerStage is null;
        var pool =
            settles ? model.Sample.Rows
            : poolRows > 0 ? schedule.Samples.BatchRowsAt(snapshot, poolRows)
            : null;
        var isStochastic = settings.BatchSize < pool?.Totals.Rows;
        var steps = new NewtonSteps(snapshot, model, _metric!)
        {
            // Newton's own step is 1, and a longer one never helps.
            StepSize = _stepScale * Math.Min(1, settings.StepSize ?? 1),
            Precision = aimsAtProof ? Precision(model, isComplete || snapshot.Set.IsEverything) : LoosePrecision,
            Settled =
                pool is null || isStochastic || settings.StepsPerStage is not null
                    ? 0
                    : SettledShare * snapshot.Set.Count / pool.Totals.Rows,
        };
        using var batches = pool is null ? null : new MiniBatchEstimator(snapshot, pool, SplitMix.At(seed, _stages++));
        var count = pool is null ? 1 : settings.StepsPerStage ?? (settles ? MostSettlingSteps : PoolSteps);
        var point = new VarianceReducedSteps(count, settings.BatchSize ?? int.MaxValue, batches, isStochastic).From(snapshot, steps.Step);

        var first = steps.First!;
        _isFar = first.Distance > FarStep;
        schedule.NoteStep(first.Searched * first.Distance);
        schedule.RequestSamples(snapshot.Set, PoolRows(snapshot.Set));
        return new Proposal(snapshot, point, isStochastic ? StochasticBacktracks : Backtracks, Learn);

        void Learn(Snapshot next, double length)
        {
            _lastStage = length > 0 ? Secant.Between(snapshot, next) : null;
            if (isStochastic)
                _stepScale = length < 1 ? _stepScale / 2 : Math.Min(Recovery * _stepScale, 1);
            var outcome = new StageOutcome(
                length,
                first.Searched,
                snapshot.Objective - next.Objective,
                first.Promised,
                first.IsIllConditioned,
                WorkingSetChoice.IsOutgrown(next.Violations)
            );
            _damping.Learn(outcome, snapshot.Set, first.Step);
            schedule.NoteStage(outcome);
        }
    }

    public void Dispose()
    {
        _metric?.Dispose();
        _metric = null;
    }

    /// <summary>
    /// The exact Hessian of a quadratic on a complete set gives the answer in one step, and with a matrix a close solve is cheap and gives
    /// the proof too. Beside an expensive pass, any precision is cheap.
    /// </summary>
    private double Precision(QuadraticModel model, bool isComplete) =>
        problem.Loss.IsQuadratic && model is { IsExact: true, IsMatrix: true } && isComplete ? model.Precision
        : problem.Source.Policy.LeansOnSample ? InnerPrecision * InnerPrecision
        : _isFar ? LoosePrecision
        : InnerPrecision;

    /// <summary>Takes the schedule's Hessian. If that is the last one still, the last stage corrects it.</summary>
    private void RenewMetric(WorkingSet set, QuadraticModel model)
    {
        if (model != _model || _metric!.Pairs == Metric.MostPairs)
        {
            _metric?.Dispose();
            _metric = model.ForSteps(_damping.DampingFor(model));
        }
        if (model == _model && set.HasCoordinatesOf(_lastStage?.Set))
            _metric!.Correct(_lastStage!.Step, _lastStage.GradientChange);
        _model = model;
    }
}
