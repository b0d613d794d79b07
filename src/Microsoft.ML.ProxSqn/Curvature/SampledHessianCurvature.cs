using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>
/// H is the whole sub-sampled Hessian on the working set, corrected by the snapshots' gradients while it is kept. A stage is
/// one such step, followed by variance-reduced ones where a batch many times the Hessian's sample is still cheap beside a pass.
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

    /// <summary>
    /// The share of its residual that an inner solve leaves. The sample's own error makes more useless, and far from the optimum less
    /// will do.
    /// </summary>
    private const double InnerPrecision = 5e-4;

    /// <summary>A pool of batches has at most one in this many rows, and must have this many times the Hessian's to pay.</summary>
    private const double PoolRatio = 8;

    private readonly Damping _damping = new(problem.Loss);
    private QuadraticModel? _model;
    private Metric? _metric;
    private double _stepSize = Math.Min(1, settings.StepSize ?? 1);
    private int _stages;

    // The present stage: its start, how closely its steps are solved, and its first step's length and promised decrease.
    private Snapshot _snapshot = null!;
    private double _precision;
    private double _searched;
    private double _promised;
    private bool _isFirstStep;
    private bool _isNoisy;

    // How the stages before it went.
    private Secant? _lastStage;
    private ElasticNet? _penalty;
    private double _lastDecrease;
    private int _slowStages;
    private bool _wasSurprised;
    private bool _wasLong;

    public CurvatureKind Kind => CurvatureKind.SampledHessian;

    /// <summary>Newton's own step is 1, and a longer one never helps.</summary>
    private double LargestStepSize => Math.Min(1, settings.StepSize ?? 1);

    public void RequestFirstSamples(WorkingSet? set, double oversampling) =>
        samples.Request(oversampling * schedule.RowsFor(set), PoolRows(set), set);

    public StagePlan BeginStage(Snapshot snapshot, bool aimsAtProof)
    {
        var isComplete = snapshot.Violations.Outside == 0;
        if (!ReferenceEquals(_penalty, snapshot.Set.Penalty))
            (_penalty, _slowStages, _lastDecrease) = (snapshot.Set.Penalty, 0, double.PositiveInfinity);
        var model = schedule.ForStep(snapshot, _damping.Majorization);
        if (model != _model || _metric!.Pairs == Metric.MostPairs)
        {
            _metric?.Dispose();
            _metric = model.ForSteps(_damping.DampingFor(model));
            if (model != _model)
                _lastStage = null;
        }
        var isExactQuadratic = model.IsExact && double.IsInfinity(problem.Loss.Reach);
        if (_lastStage?.Set == snapshot.Set && !(isExactQuadratic && model.Rounding < 1e-9))
            _metric!.Correct(_lastStage.Step, _lastStage.GradientChange);
        (_snapshot, _model, _isFirstStep, _searched, _lastStage) = (snapshot, model, true, 1, null);

        // The exact Hessian of a quadratic on a complete set gives the answer in one step, and a close solve then gives the proof too.
        var isFinal = aimsAtProof && isExactQuadratic && (isComplete || snapshot.Set.IsEverything);
        _precision =
            isFinal ? model.Rounding * model.Rounding * 100
            : aimsAtProof && !_wasLong ? InnerPrecision
            : 20 * InnerPrecision;

        var poolRows = PoolRows(snapshot.Set);
        if (poolRows == 0)
            return new StagePlan(1, 0, null, Averages: false, Backtracks: 30);
        var batches = new MiniBatchEstimator(snapshot, samples.BatchRowsAt(snapshot, poolRows), SplitMix.At(seed, _stages++));
        _isNoisy = settings.BatchSize < batches.PoolRows;
        return new StagePlan(
            settings.StepsPerStage ?? 3,
            settings.BatchSize ?? int.MaxValue,
            batches,
            Averages: _isNoisy,
            Backtracks: _isNoisy ? 2 : 30
        );
    }

    public void Step(double[] x, double[] v)
    {
        // Further steps would only undo a length that was chosen on the loss itself.
        if (_searched < 1)
            return;
        using var prox = new ScaledProx(_metric!, _model!.Set.Terms, x, v, _stepSize, problem.Resources)
        {
            MostDecrease = 2 * _snapshot.Objective,
        };
        prox.Refine(prox.FirstResidual * _precision);
        var step = Vectors.Difference(prox.Point, x);
        if (_isFirstStep)
        {
            (_promised, var curvature) = prox.Assess();
            var distance = schedule.Distance(_snapshot, curvature);
            _wasLong = distance > 2 * LongStep;
            if (problem.Loss.HasKink || distance > (_wasSurprised ? 0 : LongStep))
            {
                using var search = new SampleLineSearch(_snapshot, _model.Sample.Rows, step);
                _searched = search.Length(mayLengthen: distance > LongStep);
            }
            schedule.Drift(_snapshot, _searched * _searched * curvature);
        }
        if (_isFirstStep && _searched != 1)
            Vectors.AddScaled(_searched, step, x, x.Length);
        else
            prox.Point.CopyTo(x, 0);
        _isFirstStep = false;
    }

    public void RequestSamples() => schedule.RequestSamples(_model!.Set, PoolRows(_model.Set));

    public void EndStage(Snapshot before, Snapshot after, double length)
    {
        if (length > 0)
            _lastStage = Secant.Between(before, after);
        if (_isNoisy)
            _stepSize = length < 1 ? _stepSize / 2 : Math.Min(1.1 * _stepSize, LargestStepSize);
        _damping.Learn(length, _searched);

        var decrease = before.Objective - after.Objective;
        var agreement = _promised > 1e-12 * after.Objective ? decrease / _promised : 1;
        _wasSurprised = length < 1 || _searched != 1 || Math.Abs(agreement - 1) > 0.15;
        var wasMisled = length < 1 || _searched < 1 || agreement < 0.5;
        if (wasMisled && !double.IsInfinity(problem.Loss.Reach))
            schedule.Expire(withSample: length < 1);

        // Corrections mend a model only so far. One that has stopped paying is replaced by a better one.
        _slowStages = decrease > 0.3 * _lastDecrease ? _slowStages + 1 : 0;
        _lastDecrease = decrease;
        if (_slowStages < (_metric!.Pairs >= 2 ? 2 : 4) && length > 0)
            return;
        _slowStages = 0;
        if (_model!.IsExact && length > 0)
            schedule.Expire(withSample: false);
        else
            schedule.Improve();
    }

    public void Dispose() => _metric?.Dispose();

    /// <summary>The rows to draw for variance-reduced steps, or 0 if the stage is better off without them.</summary>
    private double PoolRows(WorkingSet? set)
    {
        if (settings.StepsPerStage == 1)
            return 0;
        var rows = problem.Source.Totals.Rows;
        if (settings.BatchSize is not null)
            return rows;
        var affordable = Math.Min(rows / PoolRatio, samples.MostRows);
        return settings.StepsPerStage is not null || affordable >= PoolRatio * Math.Min(schedule.RowsFor(set), samples.MostRows)
            ? Math.Max(affordable, Math.Min(rows, 2000))
            : 0;
    }
}
