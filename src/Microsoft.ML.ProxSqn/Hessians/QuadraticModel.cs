using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>A sampled Hessian taken at one snapshot, with the rows behind it. Newton steps and the certificate both use it.</summary>
internal sealed class QuadraticModel : IDisposable
{
    private readonly Hessian _hessian;
    private readonly double _meanCurvature;

    /// <param name="snapshot">Where, and on which working set.</param>
    /// <param name="rows">The sample.</param>
    /// <param name="majorization">See <see cref="Loss.Majorize"/>.</param>
    /// <param name="costs">Decides the Hessian's form.</param>
    public QuadraticModel(Snapshot snapshot, RowSource rows, double majorization, HessianCosts costs)
    {
        Sample = new HessianSample(snapshot, rows, majorization);
        _hessian = costs.Build(Sample);
        Majorization = majorization;

        // The curvature that a coordinate would have if its rows were typical ones. Flat losses may have none at all.
        var mean = Math.Max(snapshot.MeanCurvature / Set.Problem.Loss.Outputs, _hessian.Diagonal.Average());
        _meanCurvature = mean > 0 ? mean : 1;
    }

    public HessianSample Sample { get; }

    public WorkingSet Set => Sample.Set;

    public double Majorization { get; }

    /// <inheritdoc cref="Hessian.Products"/>
    public int Products => _hessian.Products;

    public double Rounding => _hessian.Rounding;

    public bool IsExact => Sample.Rows == Set.Problem.Source;

    /// <summary>Each coordinate's curvature, kept from falling far below the typical, as importance sampling divides by it.</summary>
    public double[] Diagonal =>
        Array.ConvertAll(_hessian.Diagonal, own => Set.Problem.Stride == 1 ? Math.Max(own, 1e-3 * _meanCurvature) : MeanCurvature);

    /// <summary>The typical trace of a row's Hessian in its margins.</summary>
    public double MeanCurvature => _meanCurvature * Set.Problem.Loss.Outputs;

    /// <summary>
    /// The metric for steps. A rare column that the sample barely met gets typical curvature in place of the rows that were
    /// missed, and every coordinate gets the share <paramref name="damping"/> of its own.
    /// </summary>
    public Metric ForSteps(double damping) => NewMetric(damping, allowForMissedRows: !IsExact);

    /// <summary>The metric that is as near to the sample's own Hessian as rounding allows.</summary>
    public Metric ForProof() => NewMetric(0, allowForMissedRows: false);

    public void Dispose()
    {
        _hessian.Dispose();
        Sample.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private Metric NewMetric(double share, bool allowForMissedRows)
    {
        var problem = Set.Problem;
        var damping = new double[Set.Count];
        for (var i = 0; i < damping.Length; i++)
        {
            var (own, column, hits) = (_hessian.Diagonal[i], Set.Columns[i], Sample.Hits[i]);
            damping[i] = (Rounding + share) * own + (own == 0 ? 1 : 1e-20) * _meanCurvature;
            if (!allowForMissedRows || problem.IsCommon(column))
                continue;
            var doubt = 1.0 / (1 + hits);
            damping[i] +=
                Math.Max(0, 1 - hits / Math.Max(1.0, problem.Statistics.NonZeros[column]))
                * doubt
                * (own + Math.Pow(doubt, 4) * _meanCurvature);
        }
        return new Metric(_hessian, damping, problem.Resources.Arena);
    }
}
