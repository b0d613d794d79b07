using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;

namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>Minimizes along each coordinate in turn, and takes a proximal gradient step in each block.</summary>
internal sealed class CoordinateDescent
{
    /// <summary>A block's step goes downhill while its real curvature is under twice the assumed. This leaves a margin.</summary>
    private const double MostExcess = 1.5;

    private readonly Subproblem _problem;
    private readonly int[] _order;

    // For each block, by how much its diagonal must be multiplied to lie above the model along the steps so far.
    private readonly double[] _factors;
    private readonly double[] _slopes,
        _duals,
        _curvatures,
        _from,
        _to;

    [MethodImpl(Jit.Hot)]
    public CoordinateDescent(Subproblem problem)
    {
        var (set, penalty) = (problem.Set, problem.Penalty);

        // Neighboring features tend to be alike, which makes their own order the worst one. A class's rows stay in the cache meanwhile.
        var (shuffled, starts) = (new int[set.Count], new int[set.Problem.Loss.Outputs + 1]);
        for (var i = 0; i < shuffled.Length; i++)
            starts[set.Outputs[shuffled[i] = i] + 1] += penalty.IsInBlock(i) ? 0 : 1;
        new SplitMix(1).Shuffle(shuffled, shuffled.Length);
        for (var k = 1; k < starts.Length; k++)
            starts[k] += starts[k - 1];
        (_problem, _order, _factors) = (problem, new int[starts[^1]], new double[penalty.Blocks.Length]);
        foreach (var i in shuffled)
        {
            if (!penalty.IsInBlock(i))
                _order[starts[set.Outputs[i]]++] = i;
        }

        Array.Fill(_factors, 1);
        var room = _factors.Length == 0 ? 0 : set.Count;
        (_slopes, _duals, _curvatures, _from, _to) = (
            new double[room],
            new double[room],
            new double[room],
            new double[room],
            new double[room]
        );
    }

    /// <summary>Goes over all coordinates, or those that move freely. Gives the residual that it met on the way.</summary>
    [MethodImpl(Jit.Hot)]
    public double Sweep(bool all)
    {
        _problem.Resources.ThrowIfCancelled();
        var (y, terms, curvatures) = (_problem.Point, _problem.Penalty.Terms, _problem.Curvatures);
        double residual = 0;
        foreach (var i in _order)
        {
            if (!all && !terms[i].IsSmoothAt(y[i]))
                continue;
            var moved = terms[i].Minimize(curvatures[i] * y[i] - _problem.Slope(i), curvatures[i]);
            residual += (curvatures[i] + terms[i].Curvature) * (moved - y[i]) * (moved - y[i]);
            _problem.MoveTo(i, moved);
        }
        for (var b = 0; b < _factors.Length; b++)
        {
            var block = _problem.Penalty.Blocks[b];
            if (all)
                residual += Step(block, ref _factors[b]);
            if (block.IsSmoothAt(y))
                residual += SweepWithin(block, all);
        }
        return residual;
    }

    /// <summary>Minimizes along a block's coordinates, or its free ones, with the quadratic that lies above its term in place of that.</summary>
    [MethodImpl(Jit.Hot)]
    private double SweepWithin(BlockTerm block, bool all)
    {
        var (y, terms, residual) = (_problem.Point, _problem.Penalty.Terms, 0.0);
        foreach (var i in block.Places)
            _slopes[i] = _curvatures[i] = 0;
        block.AddSlopes(y, _slopes, _curvatures);
        foreach (var i in block.Places)
        {
            if (!all && !terms[i].IsSmoothAt(y[i]))
                continue;
            var curvature = _curvatures[i] + _problem.Curvatures[i];
            var moved = terms[i].Minimize(curvature * y[i] - _slopes[i] - _problem.Slope(i), curvature);
            residual += curvature * (moved - y[i]) * (moved - y[i]);
            _problem.MoveTo(i, moved);
        }
        return residual;
    }

    [MethodImpl(Jit.Hot)]
    private double Step(BlockTerm block, ref double factor)
    {
        foreach (var i in block.Places)
            (_from[i], _slopes[i]) = (_problem.Point[i], _problem.Slope(i));
        while (true)
        {
            foreach (var i in block.Places)
                _duals[i] = (_curvatures[i] = factor * _problem.Curvatures[i]) * _from[i] - _slopes[i];
            block.Minimize(_duals, _curvatures, _to);
            foreach (var i in block.Places)
                _problem.MoveTo(i, _to[i]);

            double assumed = 0,
                actual = 0;
            foreach (var i in block.Places)
            {
                if (_to[i] - _from[i] is not 0 and var change)
                    (assumed, actual) = (assumed + _curvatures[i] * change * change, actual + change * (_problem.Slope(i) - _slopes[i]));
            }

            // No block's curvature is above its size times its diagonal.
            if (!(actual > MostExcess * assumed) || factor >= block.Places.Length)
                return assumed;
            factor = Math.Min(factor * actual / assumed, block.Places.Length);
        }
    }
}
