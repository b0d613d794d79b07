using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>
/// H is the whole sub-sampled Hessian on the working set, corrected by the snapshots' gradients while it is kept. A stage is
/// one such step, followed by variance-reduced ones where a batch many times the Hessian's sample is still cheap beside a pass.
/// </summary>
internal sealed class SampledHessianCurvature(Problem problem, StepSettings settings, Sampler sampler, ModelKeeper keeper, ulong seed) : ICurvature
{
    /// <summary>Beyond this share of the loss's reach, a quadratic is a poor guide to the length of a step.</summary>
    private const double LongStep = 0.25;

    /// <summary>The share of its residual that an inner solve leaves. The sample's own error makes more precision useless.</summary>
    private const double InnerPrecision = 5e-4;

    /// <summary>The share of its diagonal that a Hessian is damped by, if it is sampled or the loss has flat stretches.</summary>
    private const double LeastDamping = 1e-4;

    /// <summary>A pool of batches has at most one in this many rows, and must have this many times the Hessian's to pay.</summary>
    private const double PoolRatio = 8;

    private Snapshot _snapshot = null!;
    private LocalModel? _model;
    private Metric? _metric;
    private Secant? _lastStage;
    private double _caution = problem.Loss.Caution.First, _damping, _stepSize = settings.StepSize ?? 1, _precision, _searched, _promised, _violation, _lastDecrease = double.PositiveInfinity;
    private bool _isFirstStep, _isNoisy, _wasSurprised;
    private int _stages;

    public CurvatureKind Kind => CurvatureKind.SampledHessian;

    public void RequestFirstSamples(WorkingSet? set, double generosity) => sampler.Request(generosity * keeper.RowsFor(set), PoolRows(set), set);

    public StagePlan BeginStage(Snapshot snapshot, bool aimsAtProof)
    {
        _violation = snapshot.Violations.Total;
        var isComplete = snapshot.Violations.Outside == 0;
        var model = keeper.ForStep(snapshot, _caution);
        if (model != _model || _metric is null)
        {
            _metric?.Dispose();
            _metric = model.ForSteps(_damping + (model.IsExact && !problem.Loss.HasKink ? 0 : LeastDamping));
            _lastStage = null;
        }
        if (_lastStage?.Set == snapshot.Set) _metric.Correct(_lastStage.Step, _lastStage.GradientChange);
        (_snapshot, _model, _isFirstStep, _searched, _lastStage) = (snapshot, model, true, 1, null);

        // The exact Hessian of a quadratic on a complete set gives the answer in one step, and a close solve then gives the proof too.
        var isFinal = aimsAtProof && model.IsExact && double.IsInfinity(problem.Loss.Reach) && (isComplete || snapshot.Set.IsEverything);
        _precision = isFinal ? model.Rounding * model.Rounding * 100 : InnerPrecision;

        var poolRows = PoolRows(snapshot.Set);
        if (poolRows == 0) return new StagePlan(1, 0, null, Averages: false, Backtracks: 30);
        var batches = new MiniBatches(snapshot, sampler.BatchRowsAt(snapshot, poolRows), SplitMix.At(seed, _stages++));
        _isNoisy = settings.BatchSize < batches.PoolRows;
        return new StagePlan(settings.StepsPerStage ?? 3, settings.BatchSize ?? int.MaxValue, batches, Averages: _isNoisy, Backtracks: _isNoisy ? 2 : 30);
    }

    public void Step(double[] x, double[] v)
    {
        // Further steps would only undo a length that was chosen on the loss itself.
        if (_searched < 1) return;
        using var prox = new ScaledProx(_metric!, _model!.Set.Terms, x, v, _stepSize, problem.Machine);
        prox.Refine(prox.FirstResidual * _precision);
        var step = Vectors.Difference(prox.Point, x);
        if (_isFirstStep)
        {
            var curvature = prox.Curvature();
            _promised = prox.Decrease();
            var distance = keeper.Distance(_snapshot, curvature);
            if (problem.Loss.HasKink || distance > (_wasSurprised ? 0 : LongStep))
            {
                using var search = new SampleLineSearch(_snapshot, _model.Sample.Rows, step);
                _searched = search.Length(mayLengthen: distance > LongStep);
            }
            keeper.Drift(_snapshot, _searched * _searched * curvature);
        }
        if (_isFirstStep && _searched != 1) Vectors.AddScaled(_searched, step, x, x.Length);
        else prox.Point.CopyTo(x, 0);
        _isFirstStep = false;
    }

    public void RequestSamples() => keeper.RequestSamples(_model!.Set, PoolRows(_model.Set));

    public void EndStage(Snapshot before, Snapshot after, double length)
    {
        var kept = length * _searched;
        _caution = kept < 0.4 ? Math.Min(Math.Max(0.01, 4 * _caution), problem.Loss.Caution.Most) : kept < 0.7 ? _caution : _caution > 1e-4 ? 0.2 * _caution : 0;
        if (_isNoisy || settings.StepSize > 1) _stepSize = length < 1 ? _stepSize / 2 : Math.Min(1.1 * _stepSize, settings.StepSize ?? 1);
        if (length > 0) _lastStage = Secant.Between(before, after);

        var damping = length * (problem.Loss.HasKink ? _searched : 1) < 0.2 ? Math.Max(1e-3, 10 * _damping) : _damping < 1e-4 ? 0 : _damping / 10;
        if (damping != _damping)
        {
            _metric!.Dispose();
            (_metric, _damping) = (null, damping);
        }

        // Corrections mend a model only so far. One that has used them up, or has stopped paying, is replaced.
        var decrease = before.Objective - after.Objective;
        var agreement = _promised > 1e-12 * after.Objective ? decrease / _promised : 1;
        _wasSurprised = length < 1 || _searched != 1 || Math.Abs(agreement - 1) > 0.15;
        var wasMisled = length < 1 || _searched < 1 || agreement < 0.5;
        if (wasMisled && !double.IsInfinity(problem.Loss.Reach)) keeper.Expire(withSample: length < 1);
        var crawls = _metric?.Pairs >= 2 && decrease > 0.3 * _lastDecrease && after.Violations.Inside > 0.2 * _violation;
        if (_metric?.Pairs == Metric.MostPairs || crawls || length == 0)
        {
            if (_model!.IsExact && length > 0) keeper.Expire(withSample: false);
            else keeper.Improve();
        }
        _lastDecrease = decrease;
    }

    public void Dispose() => _metric?.Dispose();

    /// <summary>The rows to draw for variance-reduced steps, or 0 if the stage is better off without them.</summary>
    private double PoolRows(WorkingSet? set)
    {
        if (settings.StepsPerStage == 1) return 0;
        var rows = problem.Source.Totals.Rows;
        if (settings.BatchSize is not null) return rows;
        var affordable = Math.Min(rows / PoolRatio, sampler.MostRows);
        return settings.StepsPerStage is not null || affordable >= PoolRatio * Math.Min(keeper.RowsFor(set), sampler.MostRows) ? Math.Max(affordable, Math.Min(rows, 2000)) : 0;
    }
}
