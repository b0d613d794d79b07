using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// Moves the coordinates where the penalty is smooth, on which a proximal step's problem is a plain quadratic. Those that would
/// cross zero or a bound stop there. It uses conjugate gradients until they have cost as much as a factorization, and that from then on.
/// </summary>
internal sealed class FaceSolver(ScaledProx prox, Metric metric, Resources resources) : IDisposable
{
    /// <summary>A larger factorization would hold up a cancellation.</summary>
    private const int LargestFactored = 1500;

    private readonly Metric.Product _product = metric.NewProduct();
    private readonly int[] _face = new int[prox.Point.Length];
    private readonly double[] _slopes = new double[prox.Point.Length],
        _scales = new double[prox.Point.Length],
        _step = new double[prox.Point.Length];
    private readonly double[] _residual = new double[prox.Point.Length],
        _direction = new double[prox.Point.Length],
        _curved = new double[prox.Point.Length];
    private int _count;

    /// <summary>The work so far, in products with the metric.</summary>
    public int Products { get; private set; }

    public static bool CanFactor(long size, Resources resources) => size <= LargestFactored && 32 * size * size <= resources.WorkingMemory;

    /// <summary>Moves the step's point downhill, aiming for this residual on the face.</summary>
    [MethodImpl(Jit.Hot)]
    public void Descend(bool onlyUnpenalized, double target)
    {
        var (y, terms) = (prox.Point, prox.Terms);
        _count = 0;
        for (var i = 0; i < y.Length; i++)
        {
            if (!terms[i].IsSmoothAt(y[i]) || (onlyUnpenalized && !terms[i].IsUnpenalized))
                continue;
            _slopes[_count] = prox.Slope(i) + terms[i].Slope(y[i]);
            _scales[_count] = 1 / (prox.Stiffen(metric.Diagonal[i]) + terms[i].L2);
            _face[_count++] = i;
        }

        var fits = CanFactor(_count, resources);
        var factoring = 8 + (int)(_count * (0.15 + metric.ColumnCost));
        if (fits && Products >= factoring)
        {
            Products += factoring;
            SolveDirectly();
            return;
        }

        if (!Iterate(target, fits ? factoring - Products : Math.Min(50 + 2 * _count, 1000)))
            Clip(1);
        else if (!TryClipped(1) && !TryClipped(0.25))
            Clip(FirstKink());
        prox.Move(_face, _residual, _direction, _count);
        Products++;
    }

    public void Dispose() => _product.Dispose();

    /// <summary>
    /// An active-set method: it goes to the face's minimum or to the first kink on the way, leaves that coordinate there, and goes
    /// on.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private unsafe void SolveDirectly()
    {
        var stride = Simd.RoundUp(_count) | Simd.Width;
        using var slab = resources.Arena.RentZeroed(8L * _count * stride);
        var factor = slab.Doubles;
        for (var i = 0; i < _count; i++)
        {
            resources.ThrowIfCancelled();
            _product.Clear();
            _product.Move(_face[i], 1);
            for (var j = i; j < _count; j++)
                factor[i * stride + j] = prox.Stiffen(_product.Slope(_face[j]));
            factor[i * stride + i] += prox.Terms[_face[i]].L2;
        }
        Cholesky.Factor(factor, _count, stride, new int[_count], _curved);

        for (double length = 0; length < 1 && _count > 0;)
        {
            resources.ThrowIfCancelled();
            for (var i = 0; i < _count; i++)
                _step[i] = -_slopes[i];
            fixed (double* step = _step)
                Cholesky.Solve(factor, _count, stride, step);
            if (!(Vectors.Dot(_slopes, _step, _count) is < 0 and > double.NegativeInfinity))
                return;
            Clip(length = FirstKink());
            prox.Move(_face, _residual, _direction, _count);

            var before = _count;
            for (var i = _count - 1; i >= 0; i--)
            {
                _slopes[i] *= 1 - length;
                if (prox.Terms[_face[i]].IsSmoothAt(prox.Point[_face[i]]))
                    continue;
                Cholesky.Remove(factor, _count--, stride, i);
                Array.Copy(_face, i + 1, _face, i, _count - i);
                Array.Copy(_slopes, i + 1, _slopes, i, _count - i);
            }
            if (_count == before)
                return;
        }
    }

    /// <summary>
    /// Finds the step by conjugate gradients, and tells whether it crosses a kink. Once it does, precision is wasted on it.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private bool Iterate(double target, int limit)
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
        for (var done = 0; size > target && done < limit; done++)
        {
            var curvature = Multiply();
            if (!(curvature > 0))
                break;
            double length = size / curvature,
                next = 0;
            for (var i = 0; i < count; i++)
            {
                step[i] += length * direction[i];
                residual[i] -= length * curved[i];
                next += residual[i] * residual[i] * scales[i];
            }
            var momentum = next / size;
            for (var i = 0; i < count; i++)
                direction[i] = residual[i] * scales[i] + momentum * direction[i];
            size = next;

            for (var i = 0; i < count && !crosses; i++)
            {
                var moved = y[face[i]] + step[i];
                crosses = terms[face[i]].StopAtKink(y[face[i]], moved) != moved;
                if (crosses)
                    limit = Math.Min(limit, done + done / 2 + 4);
            }
        }
        return crosses;
    }

    /// <summary>The face's Hessian times the direction. Gives the curvature along the direction.</summary>
    [MethodImpl(Jit.Hot)]
    private double Multiply()
    {
        resources.ThrowIfCancelled();
        Products++;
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

    /// <summary>
    /// Puts the point that far along the step, stopped at kinks, in the residual's array, and the way to it in the direction's.
    /// </summary>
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

    /// <summary>Whether the clipped step of this length lowers the model by more than the step up to its first kink surely does.</summary>
    private bool TryClipped(double length)
    {
        var first = FirstKink();
        var sure = Vectors.Dot(_slopes, _step, _count) * first * (1 - first / 2);
        Clip(length);
        return length > first && Vectors.Dot(_slopes, _direction, _count) + Multiply() / 2 < sure;
    }

    /// <summary>
    /// The share of the step at which a coordinate first reaches a kink, and a hair more so that rounding lets it arrive.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private double FirstKink()
    {
        double first = 1;
        for (var i = 0; i < _count; i++)
        {
            var from = prox.Point[_face[i]];
            var stop = prox.Terms[_face[i]].StopAtKink(from, from + _step[i]);
            if (stop != from + _step[i])
                first = Math.Min(first, (stop - from) / _step[i] * (1 + 1e-12));
        }
        return first;
    }
}
