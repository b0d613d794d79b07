using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Subproblems;

namespace Microsoft.ML.Trainers.ProxSqn.Certificates;

/// <summary>
/// The Newton step behind a <see cref="DualCorrection"/>, found by iterative refinement. It aims at a penalty that is a little weaker
/// than the real one, so it need not be exact to leave the dual point feasible.
/// </summary>
internal sealed class DualStep : IDisposable
{
    /// <summary>The share of its residual that a solve leaves between looks at the gap.</summary>
    private const double BetweenLooks = 1e-3;

    private const int ProductsBetweenLooks = 100,
        MostLooks = 30;

    /// <summary>A solve is close enough once its errors add no more than this share to the price of aiming inside.</summary>
    private const double Leeway = 0.5;

    /// <summary>A later round moves no weight by this many times the largest step so far, or by less than this share of itself.</summary>
    private const double RoomForSteps = 1e3,
        LeastRoom = 1e-11;

    private readonly Snapshot _snapshot;
    private readonly Metric _metric;
    private readonly SetPenalty _aim,
        _bounded;
    private readonly double _price;
    private double[] _origin,
        _earlier;
    private ScaledProx _prox;

    /// <param name="snapshot">x̃</param>
    /// <param name="metric">The sample's Hessian.</param>
    /// <param name="weakening">The largest share by which the penalty may be weakened.</param>
    /// <param name="price">What that may add to the gap.</param>
    public DualStep(Snapshot snapshot, Metric metric, double weakening, double price)
    {
        var (set, x) = (snapshot.Set, snapshot.Point);
        (_snapshot, _metric, _price, _earlier, _origin) = (snapshot, metric, price, new double[set.Count], new double[set.Count]);
        _bounded = price > 0 ? TrustRegion.ForProof(set, set.Regularizer, x, metric.Solver) : set.Regularizer;
        _aim = price > 0 ? TrustRegion.ForProof(set, Weakened(weakening), x, metric.Solver) : set.Regularizer;

        // A free coordinate's step may be below its value's last bit, as when the label is far from zero, so it starts from 0.
        for (var i = 0; i < x.Length; i++)
            _origin[i] = _aim.Terms[i].IsFree && !_aim.IsInBlock(i) ? 0 : x[i];
        _prox = NewProx(snapshot.Gradient);
    }

    public Metric Metric => _metric;

    /// <summary>δ, over all rounds so far.</summary>
    public double[] Total => Vectors.Sum(_earlier, Vectors.Difference(_prox.Point, _origin));

    /// <summary>The residual that the present round started with.</summary>
    public double Residual => _prox.FirstResidual;

    /// <summary>The Newton decrement, by a solve that leaves this share of the residual.</summary>
    public double Decrement(double precision)
    {
        _prox.Refine(precision * Residual, _price > 0 ? ProductsBetweenLooks : ProductsBetweenLooks * MostLooks);
        return _prox.Assess().Decrease;
    }

    /// <summary>
    /// Solves until the model's own slopes would do for a proof, or down to this share of the residual, or until <see cref="ExpectedGap"/>
    /// passes <paramref name="hopeless"/>.
    /// </summary>
    public void Solve(double precision, double hopeless)
    {
        for (var (share, looks) = (BetweenLooks, 0); looks < MostLooks; looks++)
        {
            var isMet = _prox.Refine(Math.Max(share, precision) * Residual, ProductsBetweenLooks);
            if ((isMet && share <= precision) || !(Gap() > (1 + Leeway) * _price) || ExpectedGap() > hopeless)
                return;
            share *= isMet ? BetweenLooks : 1;
        }
    }

    /// <inheritdoc cref="ScaledProx.PolishUnpenalized"/>
    public void PolishUnpenalized() => _prox.PolishUnpenalized();

    /// <summary>The penalty's part in the gap if the slopes were those that the step expects: what it costs that weights should be elsewhere.</summary>
    [MethodImpl(Jit.Hot)]
    public double ExpectedGap()
    {
        var (step, terms) = (Total, _aim.Terms);
        var point = Vectors.Sum(_snapshot.Point, step);
        var slopes = _prox.Slopes;
        var gap = _price - _aim.Change(_snapshot.Point, point) - Vectors.Dot(step, slopes);

        // A weight that the trust region holds back is left with a slope below its threshold.
        for (var i = 0; i < point.Length; i++)
        {
            if (!terms[i].IsSmoothAt(_prox.Point[i]) && _snapshot.Set.Regularizer.Terms[i].IsSmoothAt(point[i]) && terms[i].Curvature == 0)
                gap += Math.Max(0, terms[i].Value(point[i]) + point[i] * slopes[i]);
        }
        return gap;
    }

    /// <summary>
    /// Starts a round from the slopes that the step really gave. Its steps are far smaller than the last, and might lie below a
    /// weight's last bit, so it starts nearer zero wherever the penalty's slope is the same there.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public void Restart(double[] slopes)
    {
        (_earlier, _origin) = (Total, [.. _prox.Point]);
        double largest = 0;
        foreach (var change in _earlier)
            largest = Math.Max(largest, Math.Abs(change));
        for (var i = 0; i < _origin.Length; i++)
        {
            var size = Math.Abs(_origin[i]);
            if (!_aim.IsInBlock(i) && _aim.Terms[i].IsLinearTowards(1, out _) && _aim.Terms[i].IsOpenTowards(-1))
                _origin[i] = Math.CopySign(Math.Min(size, RoomForSteps * largest + LeastRoom * size), _origin[i]);
        }
        _prox.Dispose();
        _prox = NewProx(slopes);
    }

    public void Dispose() => _prox.Dispose();

    /// <summary>A solve leaves each slope an error in proportion to the root of its curvature, so that is how the price is shared out.</summary>
    [MethodImpl(Jit.Hot)]
    private SetPenalty Weakened(double most)
    {
        var (set, x) = (_snapshot.Set, _snapshot.Point);
        if (set.Regularizer.Blocks.Length > 0)
            return set.Restrict(set.Penalty.Weakened(Math.Min(_price / set.Regularizer.Value(x), most)));
        var (terms, cost) = (new PenaltyTerm[x.Length], 0.0);
        for (var i = 0; i < x.Length; i++)
            cost += set.Regularizer.Terms[i].Kinks.L1 > 0 ? Math.Sqrt(_metric.Diagonal[i]) * Math.Abs(x[i]) : 0;
        for (var i = 0; i < x.Length; i++)
        {
            var (term, (l1, lower, upper)) = (set.Regularizer.Terms[i], set.Regularizer.Terms[i].Kinks);
            terms[i] = new PenaltyTerm(
                l1 - Math.Min(_price / cost * Math.Sqrt(_metric.Diagonal[i]), most * l1),
                term.Curvature,
                lower,
                upper
            );
        }
        return new SetPenalty(terms, []);
    }

    private double Gap() => DualBound.PenaltyGap(_snapshot, _bounded, Vectors.Sum(_snapshot.Point, Total), _prox.Slopes);

    private ScaledProx NewProx(double[] slopes) => new(_metric, _aim, _origin, slopes, 1, _snapshot.Set, mostDecrease: _snapshot.Objective);
}
