using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>One weight or bias, in the features' own units.</summary>
/// <param name="Column">Its column, which for a bias is the problem's width.</param>
/// <param name="Output">Its class.</param>
/// <param name="Value">The estimate.</param>
/// <param name="Variance">The square of its standard error.</param>
/// <param name="Inflation">By how much the other features multiply that variance.</param>
/// <param name="RunsAway">Whether separation leaves it without a finite estimate.</param>
internal sealed record Estimated(int Column, int Output, double Value, double Variance, double Inflation, bool RunsAway);

/// <summary>The unpenalized fit of some columns, and the variances of its weights. Every rank computes the same.</summary>
internal sealed class Estimation
{
    /// <summary>At most so many matrices over all coordinates are alive at once.</summary>
    public const int Matrices = 6;

    private readonly ILikelihood _likelihood;
    private readonly WorkingSet _set;
    private readonly SquareMatrix _first;
    private readonly int[] _free;
    private readonly Maximum _maximum;

    /// <param name="problem">The rows and the loss, without limits or blocks.</param>
    /// <param name="likelihood">The loss's likelihood.</param>
    /// <param name="columns">The columns to estimate.</param>
    /// <param name="refuse">Words the error for too few rows for so many coefficients.</param>
    public Estimation(Problem problem, ILikelihood likelihood, List<int> columns, Func<int, Exception> refuse)
    {
        // Softmax sees only differences, so the first class that has rows is the one that the others are measured from.
        var shares = problem.Statistics.ClassShares;
        Reference = problem.Loss.RowHessian.IsCoupled ? Array.FindIndex(shares, share => share > 0) : null;
        int[] outputs = [.. Enumerable.Range(0, problem.Loss.Outputs).Where(k => Reference is null || (k != Reference && shares[k] > 0))];

        var none = Penalty.Holding(problem.Penalties, Movable.All);
        var hasBias = problem.Kind.FitBias && !problem.Loss.IsRelative;
        var biases = new WorkingSet(problem, [], none);
        var point = Array.ConvertAll(biases.Outputs, BestBias);
        var start = likelihood.At(biases, point);
        var empty = MaximumLikelihood.Find(likelihood, biases, hasBias ? outputs : [], point, start);
        NullDeviance = 2 * empty.Loss;
        if (!(empty.Loss > problem.Loss.Negligible(problem.Statistics, problem.Kind.FitBias) * Observations(problem)) || empty.IsSeparated)
        {
            throw new InvalidOperationException(
                problem.Loss.Domain == LabelDomain.Survival
                    ? "None of the rows to estimate from outlasts another's event, so there is nothing to estimate. Check the times and events, or give more rows."
                    : "The rows to estimate from have a single class or label value, so there is nothing to estimate. Check the label column, or give more rows."
            );
        }

        var set = new WorkingSet(
            problem,
            [.. columns.SelectMany(column => outputs.Select(k => problem.Layout.Coordinate(column, k)))],
            none
        );
        start = likelihood.At(set, point = set.Carry(biases, empty.Point));
        var candidates = Enumerable.Range(0, set.Count).Where(i => !set.IsBias(i) || (hasBias && outputs.Contains(set.Outputs[i])));
        (_likelihood, _set, _first, _free) = (likelihood, set, start.Hessian, Aliasing.Independent(set, start.Hessian, candidates));
        (NullDegrees, Degrees) = (Observations(problem) - _free.Count(set.IsBias), Observations(problem) - Count);
        if (Degrees < 1)
            throw refuse(candidates.Count());

        _maximum = MaximumLikelihood.Find(likelihood, set, _free, point, start);
        Assessment = likelihood.Assess(set, _maximum.Point);

        double BestBias(int output) =>
            !problem.Kind.FitBias
                ? 0
                : problem.Loss.BestBias(problem.Statistics, output)
                    - (Reference is { } k ? problem.Loss.BestBias(problem.Statistics, k) : 0);
    }

    /// <summary>The class whose weights are 0, if there are classes.</summary>
    public int? Reference { get; }

    /// <summary>The number of weights and biases that are estimated.</summary>
    public int Count => _free.Length;

    /// <summary>The residual degrees of freedom.</summary>
    public double Degrees { get; }

    public double NullDegrees { get; }

    public double NullDeviance { get; }

    public Assessment Assessment { get; }

    public double Dispersion => _likelihood.HasDispersion ? Assessment.Pearson / Degrees : 1;

    /// <summary>A row counts as often as it weighs.</summary>
    public static double Observations(Problem problem) => problem.Statistics.TotalWeight;

    /// <summary>With the inverse information, times the dispersion.</summary>
    public Estimated[] Classical() => Describe((functional, solved) => Dispersion * Vectors.Dot(functional, solved));

    /// <summary>With the sandwich, times n/(n − k): HC1.</summary>
    public Estimated[] Robust()
    {
        var meat = _likelihood.MeatOfRows(_set, _maximum.Point);
        return Describe((_, solved) => meat.Along(solved) * (Degrees + Count) / Degrees);
    }

    /// <summary>With the sandwich of G clusters, times G/(G − 1)·(n − 1)/(n − k).</summary>
    public (Estimated[] Estimates, long Clusters) Clustered()
    {
        var (meat, clusters) = Meat.OfClusters(_likelihood, _set, _maximum.Point);
        return (Describe((_, solved) => meat.Along(solved) * clusters / (clusters - 1) * (Degrees + Count - 1) / Degrees), clusters);
    }

    /// <summary>Each estimate is aᵀx for some a, and its variance follows from a and H⁻¹a.</summary>
    private Estimated[] Describe(Func<double[], double[], double> variance)
    {
        var inverse = new Inverse(Assessment.Information, _free, _first);
        var atFirst = _maximum.IsSeparated ? new Inverse(_first, _free, _first) : null;
        var (estimates, resources) = (new Estimated[Count], _set.Problem.Resources);
        resources.For(
            Count,
            at =>
            {
                resources.ThrowIfCancelled();
                var (i, functional) = (_free[at], Functional(_free[at]));
                var solved = inverse.Times(functional);
                var unscaled = Vectors.Dot(functional, solved);
                estimates[at] = new Estimated(
                    _set.Columns[i],
                    _set.Outputs[i],
                    Vectors.Dot(functional, _maximum.Point),
                    Math.Max(0, variance(functional, solved)),
                    _set.IsBias(i) ? 1 : solved[i] / functional[i] * Assessment.Information[i, i],
                    atFirst is not null && !(MaximumLikelihood.Vanished * unscaled < Vectors.Dot(functional, atFirst.Times(functional)))
                );
            }
        );
        return estimates;
    }

    /// <summary>What takes the solver's point to one coordinate's value in the features' own units.</summary>
    private double[] Functional(int i)
    {
        var (problem, functional) = (_set.Problem, new double[_set.Count]);
        foreach (var j in _set.IsBias(i) ? _free : [])
            functional[j] =
                _set.Outputs[j] == _set.Outputs[i] ? -problem.Centers[_set.Columns[j]] * problem.InverseScales[_set.Columns[j]] : 0;
        functional[i] = problem.InverseScales[_set.Columns[i]];
        return functional;
    }
}
