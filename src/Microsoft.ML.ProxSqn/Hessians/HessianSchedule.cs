using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// Keeps a <see cref="QuadraticModel"/> for as long as it serves, and decides when to draw a new sample for it, and how large.
/// </summary>
/// <param name="problem">The problem.</param>
/// <param name="samples">Where samples come from.</param>
/// <param name="fixedRows">The size of the sample, if it is not to follow from the costs.</param>
internal sealed class HessianSchedule(Problem problem, SampleStore samples, double? fixedRows) : IDisposable
{
    /// <summary>A Hessian is out of date once the margins have moved by this share of the loss's reach, as a root mean square.</summary>
    private const double ModelDrift = 0.25;

    /// <summary>The same for a sample, whose rows were chosen by their curvature.</summary>
    private const double SampleDrift = 0.5;

    private QuadraticModel? _model;
    private double _modelDrift;
    private double _sampleDrift;

    // The factor by which failures have enlarged the sample.
    private double _growth = 1;

    // How many products recent Hessians were used for, which decides the form of the next.
    private double _products = 20;
    private int _failures;

    /// <summary>Whether a large matrix is kept in doubles.</summary>
    private bool IsPrecise => _failures >= 2;

    /// <summary>The rows of the data for each row of the sample.</summary>
    public double Inflation => Math.Max(1, (double)problem.Statistics.Rows / Math.Max(1, samples.HessianRows?.Totals.Rows ?? 0));

    /// <summary>The size of sample that a set calls for, or the first set if it is null.</summary>
    public double RowsFor(WorkingSet? set)
    {
        var costs = set is null
            ? new HessianCosts(problem, WorkingSetChoice.FirstSize(problem), _products)
            : new HessianCosts(set, IsPrecise, _products);
        return _growth * (fixedRows ?? costs.Rows);
    }

    /// <summary>The model for a step from the snapshot. The snapshot may move to a new working set.</summary>
    public QuadraticModel ForStep(Snapshot snapshot, double majorization) =>
        At(snapshot, majorization, WorkingSetChoice.IsOutgrown(snapshot.Violations), isProof: false);

    /// <summary>The model for a proof, which needs every violation inside the set and the loss's own curvature.</summary>
    public QuadraticModel ForProof(Snapshot snapshot) =>
        At(snapshot, 0, snapshot.Violations.Outside > 0 || _model?.Majorization > 0, isProof: true);

    /// <summary>Notes a step along which the loss has the second derivative <paramref name="curvature"/>.</summary>
    public void Drift(Snapshot from, double curvature)
    {
        _sampleDrift += Distance(from, curvature);

        // Rows cross a kink however short the step is.
        _modelDrift += problem.Loss.HasKink ? double.PositiveInfinity : Distance(from, curvature);
    }

    /// <summary>The root mean square of the margins' change, as a share of the loss's reach.</summary>
    public double Distance(Snapshot from, double curvature) =>
        double.IsInfinity(problem.Loss.Reach) || !(curvature > 0) ? 0 : Math.Sqrt(curvature / from.MeanCurvature) / problem.Loss.Reach;

    /// <summary>Has the next pass draw a Hessian sample if the present one will not do, and a pool of batches of this size.</summary>
    public void RequestSamples(WorkingSet set, double batchRows)
    {
        var rows = RowsFor(set);
        var present = samples.HessianRows?.Totals.Rows ?? 0;
        var isDue =
            _sampleDrift > SampleDrift
            || (!samples.IsExact && Math.Min(rows, samples.MostRows) > 1.5 * samples.HessianRowsRequested)
            || present == 0;
        if (isDue)
            _sampleDrift = 0;
        samples.Request(isDue ? rows : 0, batchRows, set, _model?.Set == set ? _model.Diagonal : null, _model?.MeanCurvature ?? 0);
    }

    /// <summary>Has the next model built anew, and the next pass draw a fresh sample if <paramref name="withSample"/>.</summary>
    public void Expire(bool withSample)
    {
        _modelDrift = double.PositiveInfinity;
        if (withSample)
            _sampleDrift = double.PositiveInfinity;
    }

    /// <summary>
    /// Notes that the model was too poor for its purpose: the next is built anew, on more rows, and in the end in doubles.
    /// </summary>
    public void Improve()
    {
        _failures++;
        _growth = Math.Min(3 * _growth, 1e6);
        Expire(withSample: true);
    }

    public void Dispose() => _model?.Dispose();

    private QuadraticModel At(Snapshot snapshot, double majorization, bool renew, bool isProof)
    {
        if (!renew && _model?.Set == snapshot.Set && _model.Sample.Rows == samples.HessianRows && _modelDrift <= ModelDrift)
            return _model;
        if (_model is not null)
            _products = Math.Max(12, (_products + 3 * _model.Products) / 4);
        _model?.Dispose();
        _model = null;
        snapshot.RenewSet();
        _modelDrift = 0;

        // A proof solves far more closely than a step does.
        var costs = new HessianCosts(snapshot.Set, IsPrecise || snapshot.Set.Penalty.IsZero, _products * (isProof ? 5 : 1));
        return _model = new QuadraticModel(snapshot, samples.HessianRowsAt(snapshot, RowsFor(snapshot.Set)), majorization, costs);
    }
}
