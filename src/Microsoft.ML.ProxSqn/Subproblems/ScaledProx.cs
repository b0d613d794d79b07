using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>The scaled proximal step for a full metric B: the y that minimizes vᵀ(y − x) + ‖y − x‖²_B/(2η) + R(y).</summary>
internal sealed class ScaledProx : IDisposable
{
    /// <summary>The most products with B in one call. An unfinished step is still a step downhill.</summary>
    private const int MostProducts = 3000;

    /// <summary>The squares of the relative errors that rounding leaves in a coordinate, and in a solve.</summary>
    private const double Rounding = 1e-30,
        SolveRounding = 1e-26;

    private readonly Subproblem _problem;
    private readonly double _rounding;
    private InnerSolver _kind;
    private IInnerSolver? _solver;
    private double _residual;
    private int _patience;

    [MethodImpl(Jit.Hot)]
    public ScaledProx(Metric metric, SetPenalty penalty, double[] x, double[] v, double stepSize, WorkingSet set, double mostDecrease)
    {
        (_kind, _problem) = (metric.Solver, new Subproblem(metric, penalty, x, v, 1 / stepSize, set) { MostDecrease = mostDecrease });

        // Gradient steps that take more products than conjugate gradients ever would are crawling.
        _patience = _kind == InnerSolver.Gradient && metric.ColumnCost < 1 ? IInnerSolver.Patience + x.Length : int.MaxValue;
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

    /// <summary>The residual Σ violation²/Bⱼⱼ at x.</summary>
    public double FirstResidual { get; }

    /// <inheritdoc cref="Subproblem.Assess"/>
    public (double Decrease, double Curvature) Assess() => _problem.Assess();

    /// <summary>
    /// Improves y until its residual is at most <paramref name="wanted"/> or mere rounding, or the products run out. Tells whether it
    /// met the wanted residual.
    /// </summary>
    public bool Refine(double wanted, int mostProducts = MostProducts)
    {
        var target = Math.Max(wanted, _rounding + SolveRounding * FirstResidual);
        if (!(_residual > target))
            return _residual <= wanted;

        _solver ??= _kind == InnerSolver.ActiveSet ? new ActiveSetSolver(_problem) : new AcceleratedGradient(_problem);
        (_residual, var products) = _solver.Run(target, Math.Min(mostProducts, _patience));
        _problem.Metric.CountProducts(products);
        if (_kind != InnerSolver.Gradient || (_patience -= products) > 0)
            return _residual <= wanted;
        _solver.Dispose();
        (_kind, _solver, _patience) = (InnerSolver.ActiveSet, null, int.MaxValue);
        return products < mostProducts ? Refine(wanted, mostProducts - products) : _residual <= wanted;
    }

    /// <summary>Solves for the unpenalized coordinates to rounding, with the others held.</summary>
    public void PolishUnpenalized() => new FaceSolver(_problem).Descend(onlyUnpenalized: true, SolveRounding * FirstResidual);

    public void Dispose()
    {
        _problem.Dispose();
        _solver?.Dispose();
    }
}
