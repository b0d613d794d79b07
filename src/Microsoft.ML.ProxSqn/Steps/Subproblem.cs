using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Steps;

/// <summary>A quadratic model plus the penalty, and the point y that its solvers share, with the model's slopes there.</summary>
internal sealed class Subproblem : IDisposable
{
    // The slopes as they were before the moves that the product holds.
    private readonly double[] _slopes;
    private Metric.Product? _product;

    public Subproblem(Metric metric, SetPenalty penalty, double[] x, double[] v, double stiffness, WorkingSet set)
    {
        (Metric, Penalty, Point, _slopes, Stiffness, Set) = (metric, penalty, [.. x], [.. v], stiffness, set);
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
