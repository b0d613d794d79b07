using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The scaled proximal step for a full metric B: the y that minimizes vᵀ(y − x) + ‖y − x‖²_B/(2η) + R(y). Coordinate descent
/// finds which coordinates rest at zero or at a bound. Where it crawls, as on collinear columns, conjugate gradients move the rest.
/// </summary>
internal sealed class ScaledProx : IDisposable
{
    /// <summary>The most products with B in one call. An unfinished step is still a step downhill.</summary>
    private const int MostProducts = 3000;

    private readonly Metric _metric;
    private readonly Metric.Product _product;
    private readonly Machine _machine;
    private readonly double[] _start, _gradient;
    private readonly int[] _order;
    private readonly double _stiffness, _rounding;
    private FaceSolver? _face;
    private SplitMix _random = new(1);

    [MethodImpl(Jit.Hot)]
    public ScaledProx(Metric metric, PenaltyTerm[] terms, double[] x, double[] v, double stepSize, Machine machine)
    {
        (_metric, _product, _machine, Terms) = (metric, metric.NewProduct(), machine, terms);
        (_start, _gradient, _stiffness, Point, _order) = (x, v, 1 / stepSize, [.. x], new int[x.Length]);
        Residual = FirstResidual = Measure();
        for (var i = 0; i < x.Length; i++)
        {
            var curvature = _stiffness * metric.Diagonal[i] + terms[i].L2;
            if (x[i] != 0) _rounding += 1e-30 * (v[i] * v[i] / curvature + curvature * x[i] * x[i]);
        }
    }

    /// <summary>y</summary>
    public double[] Point { get; }

    public PenaltyTerm[] Terms { get; }

    /// <summary>Σ violation²/Bⱼⱼ at x.</summary>
    public double FirstResidual { get; }

    /// <summary>Σ violation²/Bⱼⱼ at y.</summary>
    public double Residual { get; private set; }

    /// <summary>By how much the model is lower at y than at x.</summary>
    [MethodImpl(Jit.Hot)]
    public double Decrease()
    {
        double sum = 0;
        for (var i = 0; i < Point.Length; i++)
        {
            if (Point[i] != _start[i]) sum += Terms[i].Value(_start[i]) - Terms[i].Value(Point[i]) - (Point[i] - _start[i]) * (_gradient[i] + Slope(i)) / 2;
        }
        return sum;
    }

    /// <summary>(y − x)ᵀB(y − x)</summary>
    [MethodImpl(Jit.Hot)]
    public double Curvature()
    {
        double sum = 0;
        for (var i = 0; i < Point.Length; i++)
        {
            if (Point[i] != _start[i]) sum += (Point[i] - _start[i]) * _product.Slope(i);
        }
        return sum;
    }

    /// <summary>Improves y until <see cref="Residual"/> is at most <paramref name="target"/>, or as low as rounding allows.</summary>
    public void Refine(double target)
    {
        target = Math.Max(target, _rounding + 1e-26 * FirstResidual);
        var products = 0;
        for (; Residual > target && products < MostProducts; products += 2)
        {
            // One sweep over all coordinates, then sweeps over those that move freely for as long as each pays well.
            double last = Sweep(all: true), now;
            for (products++; (now = Sweep(all: false)) > target && now < 0.4 * last; products++) last = now;
            if (now > target) products += (_face ??= new FaceSolver(this, _metric, _machine)).Descend(onlyUnpenalized: false, Math.Max(target / 2, 1e-6 * now));
            Residual = Measure();
        }
        _metric.CountProducts(products);
    }

    /// <summary>Solves for the unpenalized coordinates to rounding, with the others held.</summary>
    public void PolishUnpenalized() => (_face ??= new FaceSolver(this, _metric, _machine)).Descend(onlyUnpenalized: true, 1e-24 * FirstResidual);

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
        for (var i = 0; i < count; i++) Point[coordinates[i]] = values[i];
    }

    public void Dispose()
    {
        _product.Dispose();
        _face?.Dispose();
    }

    /// <summary>Minimizes along each coordinate once, in a fresh random order, and gives the residual that it met on the way.</summary>
    [MethodImpl(Jit.Hot)]
    private double Sweep(bool all)
    {
        _machine.ThrowIfCancelled();
        var (y, terms, diagonal, count) = (Point, Terms, _metric.Diagonal, 0);
        for (var i = 0; i < y.Length; i++)
        {
            if (all || terms[i].IsSmoothAt(y[i])) _order[count++] = i;
        }
        _random.Shuffle(_order, count);

        double residual = 0;
        for (var next = 0; next < count; next++)
        {
            var i = _order[next];
            var curvature = _stiffness * diagonal[i];
            var moved = terms[i].Minimize(curvature * y[i] - Slope(i), curvature);
            var change = moved - y[i];
            if (change == 0) continue;
            residual += curvature * change * change;
            y[i] = moved;
            _product.Move(i, change);
        }
        return residual;
    }

    [MethodImpl(Jit.Hot)]
    private double Measure()
    {
        double residual = 0;
        for (var i = 0; i < Point.Length; i++)
        {
            var descent = Terms[i].Descent(Point[i], Slope(i));
            if (descent > 0) residual += descent * descent / (_stiffness * _metric.Diagonal[i] + Terms[i].L2);
        }
        return residual;
    }
}
