using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// Preconditioned conjugate gradients on the coordinates where the penalty is smooth, on which a proximal step's problem is a
/// plain quadratic. Coordinates that would cross zero or a bound stop there.
/// </summary>
internal sealed class FaceSolver(ScaledProx prox, Metric metric, Machine machine) : IDisposable
{
    private readonly Metric.Product _product = metric.NewProduct();
    private readonly int[] _face = new int[prox.Point.Length];
    private readonly double[] _slopes = new double[prox.Point.Length], _residual = new double[prox.Point.Length], _scales = new double[prox.Point.Length];
    private readonly double[] _step = new double[prox.Point.Length], _direction = new double[prox.Point.Length], _curved = new double[prox.Point.Length];
    private int _count, _products;

    /// <summary>Moves the step's point downhill, aiming for this residual on the face. Gives the number of products that it took.</summary>
    [MethodImpl(Jit.Hot)]
    public int Descend(bool onlyUnpenalized, double target)
    {
        var (y, terms) = (prox.Point, prox.Terms);
        _count = _products = 0;
        for (var i = 0; i < y.Length; i++)
        {
            if (!terms[i].IsSmoothAt(y[i]) || (onlyUnpenalized && !terms[i].IsUnpenalized)) continue;
            _slopes[_count] = prox.Slope(i) + terms[i].Slope(y[i]);
            _scales[_count] = 1 / (prox.Stiffen(metric.Diagonal[i]) + terms[i].L2);
            _face[_count++] = i;
        }

        var crosses = SolveQuadratic(target);
        if (!crosses)
        {
            Clip(1);
        }
        else if (!TryClipped(1) && !TryClipped(0.25))
        {
            // The quadratic falls all along the step, so its first kink is sure to be lower than its start.
            Clip(FirstKink());
        }
        prox.Move(_face, _residual, _direction, _count);
        return _products + 1;
    }

    public void Dispose() => _product.Dispose();

    /// <summary>Finds the step, and tells whether it crosses a kink. Once it does, the face is wrong and precision is wasted on it.</summary>
    [MethodImpl(Jit.Hot)]
    private bool SolveQuadratic(double target)
    {
        var (y, terms, face, count) = (prox.Point, prox.Terms, _face, _count);
        var (step, residual, direction, curved, scales) = (_step, _residual, _direction, _curved, _scales);
        double size = 0;
        for (var i = 0; i < count; i++)
        {
            (step[i], residual[i], direction[i]) = (0, -_slopes[i], -_slopes[i] * scales[i]);
            size += residual[i] * direction[i];
        }

        var crosses = false;
        for (int done = 0, limit = 50 + 2 * count; size > target && done < Math.Min(limit, 1000); done++)
        {
            var curvature = Multiply();
            if (!(curvature > 0)) break;
            double length = size / curvature, next = 0;
            for (var i = 0; i < count; i++)
            {
                step[i] += length * direction[i];
                residual[i] -= length * curved[i];
                next += residual[i] * residual[i] * scales[i];
            }
            for (var i = 0; i < count; i++) direction[i] = residual[i] * scales[i] + next / size * direction[i];
            size = next;

            for (var i = 0; i < count && !crosses; i++)
            {
                var moved = y[face[i]] + step[i];
                if (crosses = terms[face[i]].StopAtKink(y[face[i]], moved) != moved) limit = done + done / 2 + 4;
            }
        }
        return crosses;
    }

    /// <summary>The face's Hessian times the direction. Gives the curvature along the direction.</summary>
    [MethodImpl(Jit.Hot)]
    private double Multiply()
    {
        machine.ThrowIfCancelled();
        _products++;
        _product.Clear();
        _product.Move(_face, _direction, _count);
        double curvature = 0;
        for (var i = 0; i < _count; i++)
        {
            _curved[i] = prox.Stiffen(_product.Slope(_face[i])) + prox.Terms[_face[i]].L2 * _direction[i];
            curvature += _curved[i] * _direction[i];
        }
        return curvature;
    }

    /// <summary>Puts the point that far along the step, stopped at kinks, in the residual's array, and the way to it in the direction's.</summary>
    [MethodImpl(Jit.Hot)]
    private void Clip(double length)
    {
        for (var i = 0; i < _count; i++)
        {
            var from = prox.Point[_face[i]];
            _residual[i] = prox.Terms[_face[i]].StopAtKink(from, from + length * _step[i]);
            _direction[i] = _residual[i] - from;
        }
    }

    /// <summary>Whether the clipped step of this length lowers the model by more than the unclipped part of the step surely does.</summary>
    private bool TryClipped(double length)
    {
        var first = FirstKink();
        var sure = Vectors.Dot(_slopes, _step, _count) * first * (1 - first / 2);
        Clip(length);
        return length > first && Vectors.Dot(_slopes, _direction, _count) + Multiply() / 2 < sure;
    }

    /// <summary>The share of the step at which a coordinate first reaches a kink, and a hair more so that rounding lets it arrive.</summary>
    [MethodImpl(Jit.Hot)]
    private double FirstKink()
    {
        double first = 1;
        for (var i = 0; i < _count; i++)
        {
            var from = prox.Point[_face[i]];
            var stop = prox.Terms[_face[i]].StopAtKink(from, from + _step[i]);
            if (stop != from + _step[i]) first = Math.Min(first, (stop - from) / _step[i] * (1 + 1e-12));
        }
        return first;
    }
}
