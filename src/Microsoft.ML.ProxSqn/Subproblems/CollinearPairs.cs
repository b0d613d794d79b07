using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Subproblems;

/// <summary>
/// Pairs of coordinates that have almost the same effect: words that nearly always occur together, or one word in the only two classes
/// that its rows can have. Single coordinates crawl along the valley between the two, and conjugate gradients find one valley at a
/// time. Minimizing along each valley takes one step.
/// </summary>
internal sealed class CollinearPairs
{
    /// <summary>With a smaller squared cosine, a few sweeps do as well.</summary>
    private const double LeastSquaredCosine = 0.8;

    private readonly Subproblem _problem;

    // The second coordinate moves by −Ratio times the first, and the model has this curvature along the two.
    private readonly List<(int First, int Second, double Ratio, double Curvature)> _pairs = [];

    /// <summary>Tries neighbors: the classes of one column, and the columns of one class that have like counts and fingerprints.</summary>
    [MethodImpl(Jit.Hot)]
    public CollinearPairs(Subproblem problem)
    {
        _problem = problem;
        var (set, statistics) = (problem.Set, problem.Set.Problem.Statistics);
        using var product = problem.Metric.NewProduct();
        var (order, keys, count) = (new int[set.Count], new double[set.Count], 0);
        for (var i = 0; i < set.Count; i++)
        {
            if (set.IsBias(i) || problem.Penalty.IsInBlock(i) || !problem.Penalty.Terms[i].IsSmoothAt(problem.Point[i]))
                continue;
            var column = set.Columns[i];
            if (count > 0 && set.Columns[order[count - 1]] == column)
                Try(order[count - 1], i, product);
            var fingerprint = Math.Abs(statistics.Fingerprints[column] * set.Problem.InverseScales[column]);
            (order[count], keys[count]) = (
                i,
                set.Outputs[i] * (statistics.Rows + 1.0) + Math.Round(statistics.NonZeros[column]) + fingerprint / (1 + fingerprint)
            );
            count++;
        }
        Array.Sort(keys, order, 0, count);
        for (var at = 1; at < count; at++)
            Try(order[at - 1], order[at], product);
    }

    /// <summary>Minimizes along each pair's valley, up to the first kink.</summary>
    [MethodImpl(Jit.Hot)]
    public void Sweep()
    {
        var (y, terms) = (_problem.Point, _problem.Penalty.Terms);
        foreach (var (i, j, ratio, curvature) in _pairs)
        {
            if (!terms[i].IsSmoothAt(y[i]) || !terms[j].IsSmoothAt(y[j]))
                continue;
            var slope = _problem.Slope(i) + terms[i].Slope(y[i]) - ratio * (_problem.Slope(j) + terms[j].Slope(y[j]));
            var first = terms[i].StopAtKink(y[i], y[i] - slope / curvature);
            var unstopped = y[j] - ratio * (first - y[i]);
            var second = terms[j].StopAtKink(y[j], unstopped);
            _problem.MoveTo(i, second == unstopped ? first : terms[i].StopAtKink(y[i], y[i] - (second - y[j]) / ratio));
            _problem.MoveTo(j, second);
        }
    }

    [MethodImpl(Jit.Hot)]
    private void Try(int i, int j, Metric.Product product)
    {
        var before = product.Slope(j);
        product.Move(i, 1);
        double shared = _problem.Stiffness * (product.Slope(j) - before),
            first = _problem.Curvatures[i] + _problem.Penalty.Terms[i].Curvature,
            second = _problem.Curvatures[j] + _problem.Penalty.Terms[j].Curvature;
        if (shared * shared > LeastSquaredCosine * first * second && shared * shared < first * second)
            _pairs.Add((i, j, shared / second, first - shared * shared / second));
    }
}
