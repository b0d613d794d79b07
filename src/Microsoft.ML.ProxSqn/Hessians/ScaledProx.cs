using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The scaled proximal step for a full metric B: the y that minimizes vᵀ(y − x) + ‖y − x‖²_B/(2η) + R(y). Coordinate descent
/// finds which coordinates rest at zero or at a bound. Where it crawls, as on collinear columns, a <see cref="FaceSolver"/> moves the rest.
/// </summary>
internal sealed class ScaledProx : IDisposable
{
    /// <summary>The most products with B in one call. An unfinished step is still a step downhill.</summary>
    private const int MostProducts = 3000;

    private readonly Metric _metric;
    private readonly Metric.Product _product;
    private readonly Resources _resources;
    private readonly double[] _start,
        _gradient;
    private readonly int[] _order;
    private readonly double _stiffness,
        _rounding;
    private FaceSolver? _face;
    private double _residual;

    [MethodImpl(Jit.Hot)]
    public ScaledProx(Metric metric, PenaltyTerm[] terms, double[] x, double[] v, double stepSize, Resources resources)
    {
        (_metric, _product, _resources, Terms) = (metric, metric.NewProduct(), resources, terms);
        (_start, _gradient, _stiffness, Point, _order) = (x, v, 1 / stepSize, [.. x], new int[x.Length]);
        for (var i = 0; i < x.Length; i++)
        {
            double curvature = _stiffness * metric.Diagonal[i] + terms[i].L2,
                descent = terms[i].Descent(x[i], v[i]);
            if (descent > 0)
                FirstResidual += descent * descent / curvature;
            if (x[i] != 0)
                _rounding += 1e-30 * (v[i] * v[i] / curvature + curvature * x[i] * x[i]);
            _order[i] = i;
        }
        _residual = FirstResidual;

        // Neighboring features tend to be alike, which makes their own order the worst one.
        new SplitMix(1).Shuffle(_order, _order.Length);
    }

    /// <summary>y</summary>
    public double[] Point { get; }

    public PenaltyTerm[] Terms { get; }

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
        double decrease = 0,
            curvature = 0;
        for (var i = 0; i < Point.Length; i++)
        {
            var change = Point[i] - _start[i];
            if (change == 0)
                continue;
            decrease += Terms[i].Value(_start[i]) - Terms[i].Value(Point[i]) - change * _gradient[i];
            curvature += change * _product.Slope(i);
        }
        return (decrease - _stiffness * curvature / 2, curvature);
    }

    /// <summary>
    /// Improves y until a sweep over all coordinates meets a residual of at most <paramref name="target"/>, or of rounding alone.
    /// </summary>
    public void Refine(double target)
    {
        target = Math.Max(target, _rounding + 1e-26 * FirstResidual);
        var products = 0;
        while (_residual > target && products++ < MostProducts && (_residual = Sweep(all: true)) > target)
        {
            // Sweeps over the coordinates that move freely go on for as long as each pays well.
            double last = _residual,
                now;
            for (products++; (now = Sweep(all: false)) > target && now < 0.4 * last; products++)
                last = now;
            if (now > target)
                products += DescendOnFace(onlyUnpenalized: false, Math.Max(target / 2, 1e-6 * now));
            if (products > 20 && Assess().Decrease > MostDecrease)
                break;
        }
        _metric.CountProducts(products);
    }

    /// <summary>Solves for the unpenalized coordinates to rounding, with the others held.</summary>
    public void PolishUnpenalized() => DescendOnFace(onlyUnpenalized: true, 1e-24 * FirstResidual);

    /// <summary>The slope of the model's smooth part at y.</summary>
    [MethodImpl(Jit.Inline)]
    public double Slope(int i) => _gradient[i] + _stiffness * _product.Slope(i);

    /// <summary>The curvature of the model's smooth part, given that of the metric.</summary>
    [MethodImpl(Jit.Inline)]
    public double Stiffen(double curvature) => _stiffness * curvature;

    /// <summary>Sets some coordinates of y. <paramref name="changes"/> must be their differences from the present values.</summary>
    public void Move(int[] coordinates, double[] values, double[] changes, int count)
    {
        _product.Move(coordinates, changes, count);
        for (var i = 0; i < count; i++)
            Point[coordinates[i]] = values[i];
    }

    public void Dispose()
    {
        _product.Dispose();
        _face?.Dispose();
    }

    /// <summary>Gives the products that it took.</summary>
    private int DescendOnFace(bool onlyUnpenalized, double target)
    {
        var before = (_face ??= new FaceSolver(this, _metric, _resources)).Products;
        _face.Descend(onlyUnpenalized, target);
        return _face.Products - before;
    }

    /// <summary>Minimizes along each coordinate once, and gives the residual that it met on the way.</summary>
    [MethodImpl(Jit.Hot)]
    private double Sweep(bool all)
    {
        _resources.ThrowIfCancelled();
        var (y, terms, diagonal) = (Point, Terms, _metric.Diagonal);
        double residual = 0;
        foreach (var i in _order)
        {
            if (!all && !terms[i].IsSmoothAt(y[i]))
                continue;
            var curvature = _stiffness * diagonal[i];
            var moved = terms[i].Minimize(curvature * y[i] - Slope(i), curvature);
            var change = moved - y[i];
            if (change == 0)
                continue;
            residual += curvature * change * change;
            y[i] = moved;
            _product.Move(i, change);
        }
        return residual;
    }
}
