using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>
/// FISTA with backtracking, and with O'Donoghue and Candès's restarts. A step costs one product and one prox, and all of it runs on
/// all threads. Its metric is the model's diagonal after each column is centered on its own class's rows, as sparse columns all
/// lean one way and would otherwise give every class one very stiff direction.
/// </summary>
internal sealed class AcceleratedGradient : IInnerSolver
{
    /// <summary>The factor on the diagonal shrinks by this much after each step, and overshoots by this much when it proves too low.</summary>
    private const double Shrink = 0.92,
        Overshoot = 1.3;

    /// <summary>The share of its curvature that centering leaves a coordinate at least, against rounding.</summary>
    private const double LeastKept = 1e-6;

    private readonly Subproblem _problem;
    private readonly double[] _shape,
        _step,
        _product;

    // The last step's changes in the point and its slopes, and the prox's linear terms, curvatures and result.
    private readonly Rented<double> _lastMove,
        _lastChange,
        _duals,
        _curvatures,
        _next;

    // Each coordinate's mean under its output's curvature, and for each output the metric times the step at its bias.
    private readonly double[] _means,
        _lifts;
    private readonly int _parts;

    // The first factor is a guess, which backtracking corrects.
    private double _factor = 2,
        _weight = 1;

    [MethodImpl(Jit.Hot)]
    public AcceleratedGradient(Subproblem problem)
    {
        var (count, arena) = (problem.Point.Length, problem.Resources.Arena);
        (_problem, _shape, _step, _product) = (problem, new double[count], new double[count], new double[count]);
        (_lastMove, _lastChange, _duals, _curvatures, _next) = (
            arena.Zeros<double>(count),
            arena.Zeros<double>(count),
            arena.Array<double>(count),
            arena.Array<double>(count),
            arena.Array<double>(count)
        );

        (_means, _lifts) = (new double[count], new double[problem.Set.Problem.Loss.Outputs]);
        var withBias = problem.Penalty.Terms[^1].IsFree ? problem.Metric.WithBias : null;
        for (var i = 0; i < count; i++)
        {
            // Where the ridge outweighs the loss, as for rare words, it would be a waste to let their likeness set the step.
            _shape[i] = problem.Curvatures[i] + problem.Penalty.Terms[i].Curvature;
            if (withBias is null || i >= FirstBias)
                continue;
            _means[i] = problem.Stiffness * withBias[i] / problem.Curvatures[FirstBias + problem.Set.Outputs[i]];
            _shape[i] = Math.Max(_shape[i] - _means[i] * problem.Stiffness * withBias[i], LeastKept * _shape[i]);
        }
        problem.Penalty.Admit(_shape);
        _parts = Ranges.Parts(5.0 * count);
    }

    private int FirstBias => _shape.Length - _lifts.Length;

    public (double Residual, int Products) Run(double target, int mostProducts)
    {
        var (slopes, residual, products) = (_problem.TakeSlopes(), double.PositiveInfinity, 0);
        for (; residual > target && products < mostProducts; products++)
        {
            if (products > 0 && products % IInnerSolver.Patience == 0 && _problem.HasRunAway)
                break;
            var nextWeight = (1 + Math.Sqrt(1 + 4 * _weight * _weight)) / 2;
            var momentum = (_weight - 1) / nextWeight;
            Propose(slopes, momentum);
            MoveBiases();
            _problem.Metric.Multiply(_step, _product);

            var (assumed, actual, alongLast, left) = Measure();
            if (actual > _factor * assumed)
            {
                _factor = Overshoot * actual / assumed;
                continue;
            }

            Accept(slopes, momentum);
            (residual, _weight, _factor) = (left, alongLast < 0 ? 1 : nextWeight, Shrink * _factor);
        }
        return (residual, products);
    }

    public void Dispose()
    {
        foreach (var buffer in new[] { _lastMove, _lastChange, _duals, _curvatures, _next })
            buffer.Dispose();
    }

    /// <summary>The proximal gradient step from the point that momentum carries y to.</summary>
    private void Propose(double[] slopes, double momentum)
    {
        var (y, penalty, outputs) = (_problem.Point, _problem.Penalty, _problem.Set.Outputs);
        for (var k = 0; k < _lifts.Length; k++)
            _lifts[k] = -(slopes[FirstBias + k] + momentum * _lastChange.Span[FirstBias + k]) / _factor;
        _problem.Resources.ForRanges(
            y.Length,
            _parts,
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                Span<double> move = _lastMove.Span,
                    change = _lastChange.Span,
                    duals = _duals.Span,
                    curvatures = _curvatures.Span,
                    next = _next.Span;
                for (var i = first; i < end; i++)
                {
                    double from = y[i] + momentum * move[i],
                        curvature = curvatures[i] = _factor * _shape[i];
                    duals[i] = curvature * from - slopes[i] - momentum * change[i] - _factor * _means[i] * _lifts[outputs[i]];
                    next[i] = penalty.Terms[i].Minimize(duals[i], curvature);
                    _step[i] = next[i] - from;
                }
            }
        );
        if (penalty.Blocks.Length == 0)
            return;

        _problem.Resources.ForRanges(
            penalty.Blocks.Length,
            Math.Min(_parts, penalty.Blocks.Length),
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                Span<double> move = _lastMove.Span,
                    next = _next.Span;
                foreach (var block in penalty.Blocks.AsSpan(first..end))
                {
                    block.Minimize(_duals.Span, _curvatures.Span, next);
                    foreach (var i in block.Places)
                        _step[i] = next[i] - (y[i] + momentum * move[i]);
                }
            }
        );
    }

    /// <summary>Has each bias make up for the means of the columns that moved.</summary>
    private void MoveBiases()
    {
        var (outputs, sums) = (_problem.Set.Outputs, new double[_parts][]);
        _problem.Resources.ForRanges(
            FirstBias,
            _parts,
            [MethodImpl(Jit.Hot)]
        (part, first, end) =>
            {
                var own = sums[part] = new double[_lifts.Length];
                for (var i = first; i < end; i++)
                    own[outputs[i]] += _means[i] * _step[i];
            }
        );
        foreach (var part in sums)
        {
            Vectors.AddScaled(-1, part, _step.AsSpan(FirstBias));
            Vectors.AddScaled(-1, part, _next.Span[FirstBias..]);
        }
    }

    /// <summary>The step's curvature on the diagonal and in the model, its part along the whole move, and the residual at its end.</summary>
    private (double Assumed, double Actual, double AlongLast, double Residual) Measure()
    {
        var (y, terms, sums) = (_problem.Point, _problem.Penalty.Terms, new (double, double, double, double)[_parts]);
        _problem.Resources.ForRanges(
            y.Length,
            _parts,
            [MethodImpl(Jit.Hot)]
        (part, first, end) =>
            {
                var next = _next.Span;
                var (outputs, firstBias, isCentered) = (_problem.Set.Outputs, FirstBias, terms[^1].IsFree);
                double assumed = 0,
                    actual = 0,
                    along = 0,
                    residual = 0;
                for (var i = first; i < end; i++)
                {
                    double scaled = i < firstBias ? _shape[i] * _step[i] + _means[i] * _lifts[outputs[i]]
                        : isCentered ? _lifts[outputs[i]]
                        : 0,
                        curved = _problem.Stiffness * _product[i],
                        left = curved - _factor * scaled;
                    assumed += scaled * _step[i];
                    actual += curved * _step[i];
                    along += scaled * (next[i] - y[i]);
                    residual += left * left / (_problem.Curvatures[i] + terms[i].Curvature) * (_step[i] == 0 && next[i] == 0 ? 0 : 1);
                }
                sums[part] = (assumed, actual, along, residual);
            }
        );

        (double, double, double, double) total = default;
        foreach (var part in sums)
            total = (total.Item1 + part.Item1, total.Item2 + part.Item2, total.Item3 + part.Item3, total.Item4 + part.Item4);
        return total;
    }

    private void Accept(double[] slopes, double momentum) =>
        _problem.Resources.ForRanges(
            slopes.Length,
            _parts,
            [MethodImpl(Jit.Hot)]
    (_, first, end) =>
            {
                Span<double> y = _problem.Point,
                    move = _lastMove.Span,
                    change = _lastChange.Span,
                    next = _next.Span;
                for (var i = first; i < end; i++)
                {
                    (move[i], y[i]) = (next[i] - y[i], next[i]);
                    slopes[i] += change[i] = momentum * change[i] + _problem.Stiffness * _product[i];
                }
            }
        );
}
