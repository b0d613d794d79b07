using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>How a stage of Newton steps went.</summary>
/// <param name="Accepted">The share of the step that the pass accepted, from 0 to 1.</param>
/// <param name="Searched">The length that the line search had chosen before that.</param>
/// <param name="Decrease">By how much P fell.</param>
/// <param name="Promised">By how much the model said that it would.</param>
/// <param name="WasIllConditioned">See <see cref="QuadraticModel.IsIllConditioned"/>.</param>
/// <param name="IsOutgrown">Whether features outside the working set hold back progress, for which no Hessian is to blame.</param>
internal readonly record struct StageOutcome(
    double Accepted,
    double Searched,
    double Decrease,
    double Promised,
    bool WasIllConditioned,
    bool IsOutgrown
)
{
    /// <summary>Whether the step had to be cut, or gave less than half of what it promised.</summary>
    public bool WasMisled => Accepted < 1 || Searched < 1 || Decrease < Promised / 2;
}

/// <summary>
/// The one owner of the decision to renew a Hessian or its sample. A Hessian is kept until the margins have moved, the working set
/// changes or it stops paying. A sample is kept until the margins have moved further, or it proves too small.
/// </summary>
/// <param name="problem">The problem.</param>
/// <param name="samples">Where samples are kept.</param>
/// <param name="fixedRows">The size of the sample, if it is not to follow from the costs.</param>
/// <param name="kind">The kind of curvature that was asked for.</param>
internal sealed class HessianSchedule(Problem problem, SampleStore samples, double? fixedRows, CurvatureKind kind) : IDisposable
{
    /// <summary>A Hessian is out of date once the margins have moved by this share of the loss's reach, as a root mean square.</summary>
    private const double ModelDrift = 0.25;

    /// <summary>The same for a sample, whose rows were chosen by their curvature.</summary>
    private const double SampleDrift = 0.5;

    /// <summary>The same for a coupled loss's proof, in which what the Hessian is off by costs whole passes.</summary>
    private const double CoupledProofDrift = 0.02;

    /// <summary>A Hessian that failed its purpose is followed by one on this many times the rows.</summary>
    private const double Growth = 3;

    /// <summary>A stage is slow if it gains more than this share of what the last one did, as good ones cut the error tenfold or more.</summary>
    private const double Slow = 0.3;

    /// <summary>So many slow stages in a row are more than a passing effect of a changing support.</summary>
    private const int MostSlowStages = 3;

    /// <summary>A Hessian is expected to be used for as many products as the last: at first for so many, and at least.</summary>
    private const double FirstProducts = 20,
        LeastProducts = 12;

    private QuadraticModel? _model;
    private double _modelDrift,
        _sampleDrift;
    private double _products = FirstProducts;
    private double _lastDecrease = double.PositiveInfinity;
    private int _slowStages,
        _failures;
    private bool _hasFailedLately;
    private Penalty? _penalty;

    public SampleStore Samples => samples;

    /// <summary>The rows of the data for each row of the sample.</summary>
    public double Inflation => Math.Max(1, (double)problem.Statistics.Rows / Math.Max(1, samples.HessianRows?.Totals.Rows ?? 0));

    /// <summary>After two failures a matrix is kept in doubles, with nothing left out.</summary>
    private bool IsPrecise => _failures >= 2;

    /// <summary>The size of sample that a set calls for, or the first set if it is null.</summary>
    public double RowsFor(WorkingSet? set) =>
        RowsFor(
            set is null
                ? new HessianCosts(problem, WorkingSetChoice.FirstSize(problem), _products)
                : new HessianCosts(set, IsPrecise, _products)
        );

    /// <summary>The model for a step from the snapshot, and the snapshot's view on that model's working set.</summary>
    public (Snapshot View, QuadraticModel Model) ForStep(Snapshot snapshot, Safeguard? safeguard)
    {
        if (!ReferenceEquals(_penalty, snapshot.Set.Penalty))
            NoteNewPenalty(snapshot.Set.Penalty);
        snapshot = OnModelsSet(snapshot);
        return At(snapshot, safeguard, WorkingSetChoice.IsOutgrown(snapshot.Violations), isProof: false);
    }

    /// <summary>The same for a proof, which needs every violation inside the set and the loss's own curvature.</summary>
    public (Snapshot View, QuadraticModel Model) ForProof(Snapshot snapshot)
    {
        snapshot = OnModelsSet(snapshot);
        var isStale = problem.Loss is ICoupledLoss && _modelDrift > CoupledProofDrift;
        return At(snapshot, null, isStale || snapshot.Violations.Outside > 0 || _model?.IsSafeguarded == true, isProof: true);
    }

    /// <summary>The root mean square of the margins' change along a step with this second derivative, as a share of the loss's reach.</summary>
    public static double Distance(Snapshot from, double curvature) =>
        curvature > 0 ? Math.Sqrt(curvature / from.MeanCurvature) / from.Set.Problem.Loss.Reach : 0;

    /// <summary>Notes a step of this <see cref="Distance"/>.</summary>
    public void NoteStep(double distance) => (_sampleDrift, _modelDrift) = (_sampleDrift + distance, _modelDrift + distance);

    /// <summary>A snapshot under another loss, for which the Hessian and its sample are of no use.</summary>
    public Snapshot Retake(WorkingSet set, double[] point)
    {
        (_slowStages, _lastDecrease) = (0, double.PositiveInfinity);
        Expire(withSample: true);
        RequestSamples(set, 0);
        return samples.Adopt(samples.Take(set, point));
    }

    /// <summary>Notes how a stage went. A Hessian that misled it is renewed, and one that has stopped paying is replaced by a better one.</summary>
    public void NoteStage(StageOutcome outcome)
    {
        if (outcome.WasMisled && !problem.Loss.IsQuadratic)
            Expire(withSample: outcome.Accepted < 1);

        _slowStages = outcome.Decrease > Slow * _lastDecrease && !outcome.IsOutgrown ? _slowStages + 1 : 0;
        _lastDecrease = outcome.Decrease;
        if (_slowStages < MostSlowStages && outcome.Accepted > 0)
            return;

        // With all rows in it, only rounding can be the Hessian's fault, and a precise one is far more expensive.
        _slowStages = 0;
        if (!_model!.IsExact || outcome.Accepted == 0 || outcome.WasIllConditioned)
            NoteFailure();
    }

    /// <summary>Notes that the Hessian was too poor for its purpose: the next is built anew, on more rows, and in the end precisely.</summary>
    public void NoteFailure()
    {
        (_failures, _hasFailedLately) = (_failures + 1, true);
        Expire(withSample: true);
    }

    /// <summary>Has the next pass draw a Hessian sample if the present one will not do, and a pool of batches of this size.</summary>
    public void RequestSamples(WorkingSet set, double batchRows)
    {
        // A sample errs in the same directions at every stage, so each stage gets a fresh one where a pass costs far more
        // than a Hessian, and while a safeguard heeds rows whose curvature comes and goes.
        var isDue =
            (samples.Pool is not null && problem.Source.Policy.RedrawsEveryStage)
            || _model?.IsSafeguarded == true
            || _sampleDrift > SampleDrift
            || samples.HessianRows is not { Totals.Rows: > 0 };
        if (isDue)
            _sampleDrift = 0;
        var wanted = isDue ? RowsFor(set) : 0;
        samples.Request(
            wanted,
            batchRows,
            set,
            wanted + batchRows > 0 && set.HasCoordinatesOf(_model?.Set) ? _model!.Diagonal : null,
            _model?.MeanCurvature ?? 0
        );
    }

    public void Dispose() => _model?.Dispose();

    private double RowsFor(HessianCosts costs) => Math.Min(Math.Pow(Growth, _failures) * (fixedRows ?? costs.Rows), long.MaxValue);

    private void Expire(bool withSample) =>
        (_modelDrift, _sampleDrift) = (double.PositiveInfinity, withSample ? double.PositiveInfinity : _sampleDrift);

    /// <summary>If the last penalty was solved without a failure, half of the earlier ones are forgotten.</summary>
    private void NoteNewPenalty(Penalty penalty)
    {
        if (_failures > 0 && !_hasFailedLately)
            (_failures, _sampleDrift) = (_failures / 2, double.PositiveInfinity);
        (_penalty, _slowStages, _lastDecrease, _hasFailedLately) = (penalty, 0, double.PositiveInfinity, false);
    }

    /// <summary>A proof may have chosen a new set at this very snapshot, and built a Hessian on it.</summary>
    private Snapshot OnModelsSet(Snapshot snapshot) =>
        snapshot.SharesPassWith(_model?.Origin) && !snapshot.Set.HasCoordinatesOf(_model!.Set)
            ? _model.Origin.Under(snapshot.Set.Penalty)
            : snapshot;

    private (Snapshot, QuadraticModel) At(Snapshot snapshot, Safeguard? safeguard, bool renew, bool isProof)
    {
        // Once it is at all out of date, a Hessian is worth renewing if that costs less than the work that has been done with it.
        var isCurrent = _modelDrift == 0 || (_modelDrift <= ModelDrift && (isProof || _model?.Cost > _model?.Products));
        if (!renew && isCurrent && snapshot.Set.HasCoordinatesOf(_model?.Set) && _model!.Sample.Rows == samples.HessianRows)
            return (snapshot, _model);

        if (_model is not null)
            _products = Math.Max(LeastProducts, _model.Products);
        using var last = _model is { IsOfUseToNext: true } ? _model : null;
        if (last is null)
            _model?.Dispose();
        (_model, _modelDrift) = (null, 0);
        snapshot = snapshot.OnNextSet();

        var rows = samples.HessianRowsAt(snapshot, RowsFor(snapshot.Set));
        var costs = new HessianCosts(snapshot.Set, IsPrecise || snapshot.Set.Penalty.IsZero, _products);
        return (snapshot, _model = new QuadraticModel(snapshot, rows, safeguard, costs, kind, last));
    }
}
