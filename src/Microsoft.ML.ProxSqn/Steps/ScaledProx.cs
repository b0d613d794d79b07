using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Steps;

/// <summary>
/// The scaled proximal step for a full metric B: the y that minimizes vᵀ(y − x) + ‖y − x‖²_B/(2η) + R(y). Coordinate descent
/// finds which coordinates rest at zero or at a bound. Where it crawls, as on collinear columns, a <see cref="FaceSolver"/> moves the
/// rest. A metric that is only for products, or a penalty that is known only by its prox, takes accelerated gradient steps instead.
/// </summary>
internal sealed class ScaledProx : IDisposable
{
    /// <summary>The most products with B in one call. An unfinished step is still a step downhill.</summary>
    private const int MostProducts = 3000;

    /// <summary>Sweeps go on while each cuts the residual to this share. Conjugate gradients do better than that.</summary>
    private const double SweepsPay = 0.4;

    /// <summary>The squares of the relative errors that rounding leaves in a coordinate, and in a solve.</summary>
    private const double Rounding = 1e-30,
        SolveRounding = 1e-26;

    /// <summary>After this many products it is worth asking whether the model still makes sense.</summary>
    private const int Patient = 20;

    private readonly Subproblem _problem;
    private readonly double[] _start,
        _gradient;
    private readonly double _rounding;
    private CoordinateDescent? _sweeps;
    private CollinearPairs? _pairs;
    private FaceSolver? _face;
    private AcceleratedGradient? _gradientSteps;
    private double _residual;

    [MethodImpl(Jit.Hot)]
    public ScaledProx(Metric metric, SetPenalty penalty, double[] x, double[] v, double stepSize, WorkingSet set)
    {
        (_start, _gradient, _problem) = (x, v, new Subproblem(metric, penalty, x, v, 1 / stepSize, set));
        _residual = FirstResidual = penalty.Residual(x, v, _problem.Curvatures);
        for (var i = 0; i < x.Length; i++)
        {
            var curvature = _problem.Curvatures[i] + penalty.Terms[i].Curvature;
            if (x[i] != 0)
                _rounding += Rounding * (v[i] * v[i] / curvature + curvature * x[i] * x[i]);
        }
    }

    /// <summary>y</summary>
    public double[] Point => _problem.Point;

    /// <summary>The model's slopes at y.</summary>
    public ReadOnlySpan<double> Slopes => _problem.TakeSlopes();

    /// <summary>
    /// No loss is negative, so a model that promises far more than the whole objective is wrong, and not worth solving further.
    /// </summary>
    public double MostDecrease { get; init; } = double.PositiveInfinity;

    /// <summary>The residual Σ violation²/Bⱼⱼ at x.</summary>
    public double FirstResidual { get; }

    /// <summary>By how much the model is lower at y than at x, and (y − x)ᵀB(y − x).</summary>
    [MethodImpl(Jit.Hot)]
    public (double Decrease, double Curvature) Assess()
    {
        double linear = _problem.Penalty.Change(_start, Point),
            curvature = 0;
        for (var i = 0; i < Point.Length; i++)
        {
            if (Point[i] - _start[i] is not 0 and var change)
                (linear, curvature) = (linear + change * _gradient[i], curvature + change * (_problem.Slope(i) - _gradient[i]));
        }
        return (-linear - curvature / 2, curvature / _problem.Stiffness);
    }

    /// <summary>Improves y until it meets a residual of at most <paramref name="wanted"/>, or of rounding alone. Tells whether it met the target.</summary>
    public bool Refine(double wanted, int mostProducts = MostProducts)
    {
        var target = Math.Max(wanted, _rounding + SolveRounding * FirstResidual);
        var (products, before) = (0, double.PositiveInfinity);
        var needsProx = !Array.TrueForAll(_problem.Penalty.Blocks, block => block.HasHessian);

        // Gradient steps that take more products than conjugate gradients ever would are crawling, and leave the rest to sweeps.
        var mostSteps =
            needsProx ? mostProducts
            : _problem.Metric.IsForProducts && _sweeps is null ? Math.Min(mostProducts, Patient + Point.Length)
            : 0;
        while (_residual > target && products < mostSteps)
        {
            (_residual, var taken) = (_gradientSteps ??= new AcceleratedGradient(_problem)).Run(target, Patient);
            products += taken;
            if (_residual > target && Assess().Decrease > MostDecrease)
                mostSteps = mostProducts = 0;
        }

        while (_residual > target && products++ < mostProducts && (_residual = Sweep(all: true)) > target)
        {
            if (products > Patient)
                (_pairs ??= new CollinearPairs(_problem)).Sweep();
            double last = _residual,
                now;
            for (products++; (now = Sweep(all: false)) > target && now < SweepsPay * last; products++)
                last = now;

            // On nearly dependent features, sweeps over the face may meet the target time and again while full ones crawl towards it.
            var onFace = _residual > SweepsPay * before ? target * Math.Min(1, now / _residual) : target;
            if (now > onFace)
                products += DescendOnFace(onlyUnpenalized: false, onFace / 2);
            before = _residual;
            if (products > Patient && Assess().Decrease > MostDecrease)
                break;
        }
        _problem.Metric.CountProducts(products);
        return _residual <= wanted;
    }

    /// <summary>Solves for the unpenalized coordinates to rounding, with the others held.</summary>
    public void PolishUnpenalized() => DescendOnFace(onlyUnpenalized: true, SolveRounding * FirstResidual);

    public void Dispose()
    {
        _problem.Dispose();
        _gradientSteps?.Dispose();
    }

    private double Sweep(bool all) => (_sweeps ??= new CoordinateDescent(_problem)).Sweep(all);

    /// <summary>Gives the products that it took.</summary>
    private int DescendOnFace(bool onlyUnpenalized, double target)
    {
        var before = (_face ??= new FaceSolver(_problem)).Products;
        _face.Descend(onlyUnpenalized, target);
        return _face.Products - before;
    }
}
