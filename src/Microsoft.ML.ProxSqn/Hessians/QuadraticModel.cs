using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>A sampled Hessian taken at one snapshot, with the rows behind it. Newton steps and the certificate both use it.</summary>
internal sealed class QuadraticModel : IDisposable
{
    /// <summary>The least curvature that sampling credits a coordinate with, as a share of the typical.</summary>
    private const double LeastDiagonal = 1e-3;

    /// <summary>A share of the typical curvature that changes no step, but keeps every step finite.</summary>
    private const double Definite = 1e-20;

    /// <summary>How fast the typical curvature gives way to a rare column's own as the sample meets it: it is all but gone at two rows.</summary>
    private const int DoubtPower = 4;

    /// <summary>The share of a step's curvature from which rounding is noticeable. It stays below a thousandth on ordinary data.</summary>
    private const double Noticeable = 0.01;

    private readonly Hessian _hessian;
    private readonly InnerSolver _solver;
    private readonly double _meanCurvature;

    /// <param name="snapshot">Where, and on which working set.</param>
    /// <param name="rows">The sample.</param>
    /// <param name="safeguard">What raises the curvatures above the loss's own, if anything.</param>
    /// <param name="costs">Decides the Hessian's form.</param>
    /// <param name="kind">The kind of curvature that was asked for.</param>
    /// <param name="last">The model that it replaces, if that <see cref="IsOfUseToNext"/>.</param>
    public QuadraticModel(
        Snapshot snapshot,
        RowSource rows,
        Safeguard? safeguard,
        HessianCosts costs,
        CurvatureKind kind = CurvatureKind.SampledHessian,
        QuadraticModel? last = null
    )
    {
        (Origin, _solver, Cost) = (snapshot, costs.SolverFor(snapshot, rows.Totals.Rows, kind), costs.BuildInProducts(rows.Totals.Rows));
        Sample = new HessianSample(snapshot, rows, safeguard);
        _hessian = costs.Build(Sample, _solver, last?._hessian);
        IsSafeguarded = safeguard is not null;

        // The curvature that a coordinate would have if its rows were typical ones. Flat losses may have none at all.
        var mean = Math.Max(snapshot.MeanCurvature / Set.Problem.Loss.Outputs, Vectors.Sum(_hessian.Diagonal) / Set.Count);
        _meanCurvature = mean > 0 ? mean : 1;
    }

    /// <summary>Where it was taken. That may have been disposed since.</summary>
    public Snapshot Origin { get; }

    public HessianSample Sample { get; }

    public WorkingSet Set => Sample.Set;

    public bool IsSafeguarded { get; }

    /// <inheritdoc cref="Hessian.Products"/>
    public int Products => _hessian.Products;

    public CurvatureKind Kind => _solver == InnerSolver.Gradient ? CurvatureKind.HessianFree : CurvatureKind.SampledHessian;

    /// <summary>What building it cost, in products with it.</summary>
    public double Cost { get; }

    public double Rounding => _hessian.Rounding;

    /// <inheritdoc cref="Hessian.Precision"/>
    public double Precision => _hessian.Precision;

    public bool IsMatrix => _hessian is MatrixHessian<float> or MatrixHessian<double>;

    /// <inheritdoc cref="Hessian.IsOfUseToNext"/>
    public bool IsOfUseToNext => _hessian.IsOfUseToNext;

    public bool IsExact => Sample.Rows == Set.Problem.Source;

    /// <summary>Each coordinate's curvature, kept from falling far below the typical, as importance sampling divides by it.</summary>
    public double[] Diagonal =>
        Array.ConvertAll(_hessian.Diagonal, own => Set.Problem.Stride == 1 ? Math.Max(own, LeastDiagonal * _meanCurvature) : MeanCurvature);

    /// <summary>The typical trace of a row's Hessian in its margins.</summary>
    public double MeanCurvature => _meanCurvature * Set.Problem.Loss.Outputs;

    /// <summary>
    /// The metric for steps. A rare column that the sample barely met gets typical curvature in place of the rows that were
    /// missed, and every coordinate gets the share <paramref name="damping"/> of its own, and what it would gain if its
    /// column's values had the relative error <paramref name="featureNoise"/>.
    /// </summary>
    public Metric ForSteps(double damping, double featureNoise = 0) => NewMetric(damping, allowForMissedRows: !IsExact, featureNoise);

    /// <summary>The metric that is as near to the sample's own Hessian as rounding allows.</summary>
    public Metric ForProof() => NewMetric(0, allowForMissedRows: false);

    /// <summary>Whether the allowance for rounding makes up a noticeable part of this curvature along a step, as it does beside very long rows.</summary>
    [MethodImpl(Jit.Hot)]
    public bool IsIllConditioned(double[] step, double curvature)
    {
        double onDiagonal = 0;
        for (var i = 0; i < step.Length; i++)
            onDiagonal += _hessian.Diagonal[i] * step[i] * step[i];
        return Rounding * onDiagonal > Noticeable * curvature;
    }

    public void Dispose()
    {
        _hessian.Dispose();
        Sample.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private Metric NewMetric(double share, bool allowForMissedRows, double featureNoise = 0)
    {
        var problem = Set.Problem;
        var damping = new double[Set.Count];
        for (var i = 0; i < damping.Length; i++)
        {
            var (own, column) = (_hessian.Diagonal[i], Set.Columns[i]);
            damping[i] = (Rounding + share) * own + (own == 0 ? 1 : Definite) * _meanCurvature;
            if (featureNoise > 0 && !Set.IsBias(i))
                damping[i] +=
                    own * featureNoise * featureNoise * (1 + Math.Pow(problem.Centers[column] * problem.InverseScales[column], 2));
            if (!allowForMissedRows || problem.IsCommon(column))
                continue;
            var hits = _hessian.Hits(i);
            var doubt = 1.0 / (1 + hits);
            damping[i] +=
                Math.Max(0, 1 - hits / Math.Max(1.0, problem.Statistics.NonZeros[column]))
                * doubt
                * (own + Math.Pow(doubt, DoubtPower) * _meanCurvature);
        }
        return new Metric(_hessian, damping, problem.Resources) { Solver = _solver };
    }
}
