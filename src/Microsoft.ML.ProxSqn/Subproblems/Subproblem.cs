using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>A quadratic model plus the penalty, and the point y that its solvers share, with the model's slopes there.</summary>
internal sealed class Subproblem : IDisposable
{
    // The slopes as they were before the moves that the product holds.
    private readonly double[] _slopes;
    private readonly double[] _start,
        _gradient;
    private Metric.Product? _product;

    public Subproblem(Metric metric, SetPenalty penalty, double[] x, double[] v, double stiffness, WorkingSet set)
    {
        (Metric, Penalty, Point, _slopes, Stiffness, Set) = (metric, penalty, [.. x], [.. v], stiffness, set);
        (_start, _gradient) = (x, v);
        Curvatures = stiffness == 1 ? metric.Diagonal : Array.ConvertAll(metric.Diagonal, own => stiffness * own);
    }

    public Metric Metric { get; }

    public SetPenalty Penalty { get; }

    public WorkingSet Set { get; }

    public Resources Resources => Set.Problem.Resources;

    /// <summary>1/η, by which the metric is multiplied.</summary>
    public double Stiffness { get; }

    /// <summary>The model's diagonal.</summary>
    public double[] Curvatures { get; }

    /// <summary>y</summary>
    public double[] Point { get; }

    /// <summary>No loss is negative, so a model that promises far more than the whole objective is wrong, and not worth solving further.</summary>
    public required double MostDecrease { get; init; }

    public bool HasRunAway => Assess().Decrease > MostDecrease;

    /// <summary>By how much the model is lower at y than at x, and (y − x)ᵀB(y − x).</summary>
    [MethodImpl(Jit.Hot)]
    public (double Decrease, double Curvature) Assess()
    {
        double linear = Penalty.Change(_start, Point),
            curvature = 0;
        for (var i = 0; i < Point.Length; i++)
        {
            if (Point[i] - _start[i] is not 0 and var change)
                (linear, curvature) = (linear + change * _gradient[i], curvature + change * (Slope(i) - _gradient[i]));
        }
        return (-linear - curvature / 2, curvature / Stiffness);
    }

    /// <summary>The model's slope at y.</summary>
    [MethodImpl(Jit.Inline)]
    public double Slope(int i) => _product is null ? _slopes[i] : _slopes[i] + Stiffness * _product.Slope(i);

    /// <summary>All slopes. A solver that moves <see cref="Point"/> as a whole must keep them up itself.</summary>
    [MethodImpl(Jit.Hot)]
    public double[] TakeSlopes()
    {
        for (var i = 0; _product is not null && i < _slopes.Length; i++)
            _slopes[i] = Slope(i);
        _product?.Dispose();
        _product = null;
        return _slopes;
    }

    [MethodImpl(Jit.Inline)]
    public void MoveTo(int i, double value)
    {
        if (value == Point[i])
            return;
        (_product ??= Metric.NewProduct()).Move(i, value - Point[i]);
        Point[i] = value;
    }

    public void Dispose() => _product?.Dispose();
}
