using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>
/// Newton's step for the coordinates where the penalty is smooth. Those that would cross zero or a bound stop there. It uses conjugate
/// gradients until they have cost as much as a factorization, and that from then on.
/// </summary>
internal sealed class FaceSolver(Subproblem problem)
{
    /// <summary>A larger factorization would hold up a cancellation.</summary>
    private const int LargestFactored = 1500;

    /// <summary>What factoring costs for each coordinate, in products, beside reading the metric's columns.</summary>
    private const double FactoringCost = 0.15;

    /// <summary>What factoring costs however small the face is, in products.</summary>
    private const int FactoringOverhead = 8;

    /// <summary>A factorization may take a quarter of the working memory, at eight bytes an entry.</summary>
    private const int BytesPerEntry = 4 * sizeof(double);

    /// <summary>Conjugate gradients on a face too large to factor stop here, and sweeps look at the face again.</summary>
    private const int MostIterations = 1000;

    /// <summary>Once a step crosses a kink it gets half as many iterations again, and this many more.</summary>
    private const int IterationsPastKink = 4;

    /// <summary>A step that does not pay is cut by this factor, up to <see cref="MostCuts"/> times.</summary>
    private const double Cut = 4;

    private const int MostCuts = 6;

    /// <summary>A hair beyond a kink, so that rounding lets a coordinate arrive.</summary>
    private const double PastKink = 1 + 1e-12;

    private readonly List<int> _face = [];
    private readonly List<BlockTerm> _blocks = [];
    private readonly bool[] _isOnFace = new bool[problem.Point.Length];

    // Each is zero off the face. The slopes are those of the model plus the penalty.
    private readonly double[] _modelSlopes = new double[problem.Point.Length],
        _slopes = new double[problem.Point.Length],
        _diagonal = new double[problem.Point.Length],
        _step = new double[problem.Point.Length],
        _direction = new double[problem.Point.Length],
        _curved = new double[problem.Point.Length],
        _trial = new double[problem.Point.Length];

    private int _products;

    private ReadOnlySpan<int> Face => CollectionsMarshal.AsSpan(_face);

    public static bool CanFactor(long size, Resources resources) =>
        size <= LargestFactored && BytesPerEntry * size * size <= resources.WorkingMemory;

    /// <summary>Moves the point downhill, aiming for this residual on the face. Gives the work, in products with the metric.</summary>
    public int Descend(bool onlyUnpenalized, double target)
    {
        FindFace(onlyUnpenalized);

        // Unless a block ties them together, each output of a vector label has a face of its own to factor.
        var sizes = problem.Set.Problem.Loss is OutputsLoss && _blocks.Count == 0 ? SizesByOutput() : null;
        var largest = sizes?.Max() ?? _face.Count;
        var (before, fits) = (_products, CanFactor(largest, problem.Resources));
        var factoring = FactoringOverhead + (int)(largest * (FactoringCost + problem.Metric.ColumnCost));
        if (fits && (onlyUnpenalized || _products >= factoring))
        {
            _products += factoring;
            if (sizes is null)
                SolveDirectly();
            else
                SolveEachOutput();
        }
        else if (Iterate(target, fits ? factoring - _products : MostIterations) || _blocks.Count > 0)
        {
            Search();
        }
        else
        {
            Take(1);
        }
        return _products - before;
    }

    [MethodImpl(Jit.Hot)]
    private void FindFace(bool onlyUnpenalized)
    {
        var (y, penalty) = (problem.Point, problem.Penalty);
        _face.Clear();
        _blocks.Clear();
        for (var i = 0; i < y.Length; i++)
        {
            _isOnFace[i] = penalty.Terms[i].IsSmoothAt(y[i]) && !penalty.IsInBlock(i) && (!onlyUnpenalized || penalty.IsUnpenalized(i));
            _slopes[i] = _diagonal[i] = _step[i] = _direction[i] = 0;
        }
        foreach (var block in onlyUnpenalized ? [] : penalty.Blocks)
        {
            if (!block.IsSmoothAt(y))
                continue;
            _blocks.Add(block);
            block.AddSlopes(y, _slopes, _diagonal);
            foreach (var i in block.Places)
                _isOnFace[i] = penalty.Terms[i].IsSmoothAt(y[i]);
        }
        for (var i = 0; i < y.Length; i++)
        {
            if (!_isOnFace[i])
                continue;
            _face.Add(i);
            _slopes[i] += (_modelSlopes[i] = problem.Slope(i)) + penalty.Terms[i].Slope(y[i]);
            _diagonal[i] += problem.Curvatures[i] + penalty.Terms[i].Curvature;
        }
    }

    /// <summary>
    /// An active-set method: it goes to the face's minimum or to the first kink on the way, leaves that coordinate there, and goes on.
    /// Blocks are not quadratic, so with them there is one step.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private void SolveDirectly()
    {
        var stride = Cholesky.StrideFor(_face.Count);
        using var matrix = problem.Resources.Arena.Zeros<double>((long)_face.Count * stride);
        Fill(matrix.Span, stride);
        Cholesky.Factor(matrix.Span, _face.Count, stride);

        for (double length = 0; length < 1 && _face.Count > 0;)
        {
            problem.Resources.ThrowIfCancelled();
            var solution = _curved.AsSpan(0, _face.Count);
            for (var at = 0; at < solution.Length; at++)
                solution[at] = -_slopes[_face[at]];
            Cholesky.Solve(matrix.Span, stride, solution);
            for (var at = 0; at < solution.Length; at++)
                _step[_face[at]] = solution[at];
            if (!(SlopeAlong(_step) is < 0 and > double.NegativeInfinity))
                return;
            if (_blocks.Count > 0)
            {
                Search();
                return;
            }

            Take(length = FirstKink());
            for (var at = solution.Length - 1; at >= 0; at--)
            {
                var i = _face[at];
                _slopes[i] *= 1 - length;
                if (problem.Penalty.Terms[i].IsSmoothAt(problem.Point[i]))
                    continue;
                Cholesky.Remove(matrix.Span, _face.Count, stride, at);
                _face.RemoveAt(at);
            }
            if (_face.Count == solution.Length)
                return;
        }
    }

    private int[] SizesByOutput()
    {
        var sizes = new int[problem.Set.Problem.Loss.Outputs];
        foreach (var i in Face)
            sizes[problem.Set.Outputs[i]]++;
        return sizes;
    }

    /// <summary>A metric's corrections do couple outputs a little, so each takes its slopes anew.</summary>
    private void SolveEachOutput()
    {
        foreach (var own in _face.ToLookup(i => problem.Set.Outputs[i]))
        {
            _face.Clear();
            _face.AddRange(own);
            foreach (var i in Face)
                _slopes[i] = problem.Slope(i) + problem.Penalty.Terms[i].Slope(problem.Point[i]);
            SolveDirectly();
        }
    }

    /// <summary>The upper triangle of the face's Hessian.</summary>
    [MethodImpl(Jit.Hot)]
    private void Fill(Span<double> matrix, int stride)
    {
        using var product = problem.Metric.NewProduct();
        var face = Face;
        for (var row = 0; row < face.Length; row++)
        {
            problem.Resources.ThrowIfCancelled();
            product.Clear();
            product.Move(face[row], 1);
            for (var column = row; column < face.Length; column++)
                matrix[row * stride + column] = problem.Stiffness * product.Slope(face[column]);
            matrix[row * stride + row] += problem.Penalty.Terms[face[row]].Curvature;
        }
        foreach (var block in _blocks)
        {
            var rows = Array.ConvertAll(block.Places, _face.BinarySearch);
            for (var j = 0; j < rows.Length; j++)
            {
                foreach (var i in block.Places)
                    _curved[i] = 0;
                _direction[block.Places[j]] = 1;
                block.AddProduct(problem.Point, _direction, _curved);
                _direction[block.Places[j]] = 0;
                for (var other = j; rows[j] >= 0 && other < rows.Length; other++)
                {
                    if (rows[other] >= 0)
                        matrix[rows[j] * stride + rows[other]] += _curved[block.Places[other]];
                }
            }
        }
    }

    /// <summary>
    /// Finds the step by conjugate gradients, and tells whether it crosses a kink. Once it does, precision is wasted on it.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private bool Iterate(double target, int limit)
    {
        var (y, terms, step, residual, direction, curved, diagonal) = (
            problem.Point,
            problem.Penalty.Terms,
            _step,
            _trial,
            _direction,
            _curved,
            _diagonal
        );
        var face = Face;
        double size = 0;
        foreach (var i in face)
            size += (residual[i] = -_slopes[i]) * (direction[i] = -_slopes[i] / diagonal[i]);

        var crosses = false;
        for (var done = 0; size > target && done < limit; done++)
        {
            Multiply();
            foreach (var block in _blocks)
                block.AddProduct(y, direction, curved);
            double curvature = 0,
                next = 0;
            foreach (var i in face)
                curvature += direction[i] * (curved[i] += terms[i].Curvature * direction[i]);
            if (!(curvature > 0))
                break;

            var (length, crossed) = (size / curvature, crosses);
            foreach (var i in face)
            {
                var moved = y[i] + (step[i] += length * direction[i]);
                crosses |= terms[i].StopAtKink(y[i], moved) != moved;
                residual[i] -= length * curved[i];
                next += residual[i] * (curved[i] = residual[i] / diagonal[i]);
            }
            var momentum = next / size;
            foreach (var i in face)
                direction[i] = curved[i] + momentum * direction[i];
            size = next;
            if (crosses && !crossed)
                limit = Math.Min(limit, done + done / 2 + IterationsPastKink);
        }
        return crosses;
    }

    /// <summary>The model's Hessian times the direction, on the face.</summary>
    private void Multiply()
    {
        _products++;
        problem.Metric.Multiply(_direction, _curved, _isOnFace);
        if (problem.Stiffness != 1)
            Vectors.Scale(problem.Stiffness, _curved, _curved);
    }

    /// <summary>Takes the longest cut of the step, stopped at kinks, that gains more than going to its first kink surely does.</summary>
    [MethodImpl(Jit.Hot)]
    private void Search()
    {
        var first = _blocks.Count > 0 ? 0 : FirstKink();
        var sure = SlopeAlong(_step) * first * (1 - first / 2);
        var length = 1.0;
        for (var cuts = 0; cuts < MostCuts && length > first; cuts++, length /= Cut)
        {
            problem.Point.CopyTo(_trial, 0);
            foreach (var i in Face)
                _direction[i] = (_trial[i] = Clipped(i, length)) - problem.Point[i];
            Multiply();
            var change = problem.Penalty.Change(problem.Point, _trial);
            foreach (var i in Face)
                change += _direction[i] * (_modelSlopes[i] + _curved[i] / 2);
            if (change < sure)
            {
                Take(length);
                return;
            }
        }
        Take(first);
    }

    [MethodImpl(Jit.Hot)]
    private void Take(double length)
    {
        _products++;
        foreach (var i in Face)
            problem.MoveTo(i, Clipped(i, length));
    }

    [MethodImpl(Jit.Inline)]
    private double Clipped(int i, double length) =>
        problem.Penalty.Terms[i].StopAtKink(problem.Point[i], problem.Point[i] + length * _step[i]);

    [MethodImpl(Jit.Hot)]
    private double SlopeAlong(double[] step)
    {
        double slope = 0;
        foreach (var i in Face)
            slope += _slopes[i] * step[i];
        return slope;
    }

    /// <summary>The share of the step at which a coordinate first reaches a kink.</summary>
    [MethodImpl(Jit.Hot)]
    private double FirstKink()
    {
        double first = 1;
        foreach (var i in Face)
        {
            if (Clipped(i, 1) is var stop && stop != problem.Point[i] + _step[i])
                first = Math.Min(first, (stop - problem.Point[i]) / _step[i] * PastKink);
        }
        return first;
    }
}
