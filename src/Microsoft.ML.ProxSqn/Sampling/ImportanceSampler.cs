using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>What a snapshot pass should draw.</summary>
/// <param name="HessianRows">The expected size of the Hessian sample, or 0.</param>
/// <param name="BatchRows">The expected size of the pool that mini-batches come from, or 0.</param>
/// <param name="Seed">Decides which rows.</param>
/// <param name="MostBytes">The memory that each of the two may take.</param>
internal sealed record SamplePlan(double HessianRows, double BatchRows, ulong Seed, long MostBytes)
{
    /// <summary>The coordinates that the sample is for. If null, all columns count alike and the rows' curvature is ignored.</summary>
    public WorkingSet? Set { get; init; }

    /// <summary>The Hessian's diagonal on <see cref="Set"/>, as last known. If null, the rows' curvature is ignored.</summary>
    public double[]? Diagonal { get; init; }

    /// <summary>The rows' mean curvature when that diagonal was taken.</summary>
    public double MeanCurvature { get; init; }
}

/// <summary>What a snapshot pass drew. Either part is null if it was not asked for.</summary>
internal sealed record DrawnSamples(RowSource? Hessian, RowSource? Batches) : IDisposable
{
    public void Dispose()
    {
        Hessian?.Dispose();
        Batches?.Dispose();
    }
}

/// <summary>
/// Importance sampling during a pass. A row's chance is proportional to ω·h·Σⱼ xⱼ²/Hⱼⱼ, its share in the Hessian's scaled trace,
/// so the few rows that have a rare feature are all likely to be taken. So are long rows of little curvature, which
/// a step can easily give much more. A uniform part covers what that estimate misses.
/// </summary>
internal sealed class ImportanceSampler : IPassObserver
{
    private const double UniformShare = 0.1;

    /// <summary>The share of the mean curvature that every row is credited with.</summary>
    private const double LeastCurvature = 0.2;

    private readonly SamplePlan _plan;
    private readonly RowNorms _norms;
    private readonly PoissonSampler? _hessian,
        _batches;
    private readonly double _totalWeight,
        _leastCurvature,
        _usualLength;
    private readonly double[] _classShares;
    private readonly OutputStatistics[] _tags;
    private readonly bool _staysSharded;
    private DrawnSamples? _drawn;

    [MethodImpl(Jit.Hot)]
    public ImportanceSampler(Problem problem, SamplePlan plan)
    {
        (_plan, _norms, _totalWeight) = (plan, new RowNorms(problem), problem.Statistics.TotalWeight);
        (var totals, _classShares) = (problem.Source.Totals, problem.Statistics.ClassShares);
        _usualLength =
            totals.SparseValues > 0 && problem.Source.Policy.LeansOnSample
                ? (double)(totals.SparseValues + totals.DenseValues) / totals.Rows
                : 0;
        _tags = problem.Loss.Labels.AreTags ? problem.Statistics.Outputs : [];
        _staysSharded = problem.Source.Policy.SumsHessians;
        _leastCurvature = LeastCurvature * plan.MeanCurvature;
        if (plan.HessianRows > 0)
            _hessian = new PoissonSampler(
                problem.Source,
                _classShares.Length,
                problem.Loss.Labels.Width,
                SplitMix.At(plan.Seed, 0),
                plan.MostBytes
            );
        if (plan.BatchRows > 0)
            _batches = new PoissonSampler(
                problem.Source,
                _classShares.Length,
                problem.Loss.Labels.Width,
                SplitMix.At(plan.Seed, 1),
                plan.MostBytes
            );

        // Each coordinate's term has a mean of 1 over the rows, so these weights give the scores a mean of 1.
        var count = plan.Set?.Count ?? problem.Width + 1;
        for (var i = 0; i < count; i++)
            _norms.Include(plan.Set?.Columns[i] ?? i, 1 / (count * (plan.Diagonal?[i] ?? 1)));
    }

    public void Begin(int lanes)
    {
        _hessian?.Begin(lanes);
        _batches?.Begin(lanes);
    }

    [MethodImpl(Jit.Hot)]
    public void Observe(RowChunks chunk, ReadOnlySpan<double> curvatures)
    {
        Span<double> shares = stackalloc double[RowChunks.MostRows];
        _norms.Measure(chunk.Rows, shares);
        for (var i = 0; i < chunk.Count && _plan.Diagonal is not null; i++)
            shares[i] *= curvatures[i] + _leastCurvature;
        var weights = chunk.Weights;
        var perWeight = 1 / _totalWeight;
        for (var i = 0; i < chunk.Count; i++)
            shares[i] = weights[i] * perWeight * (UniformShare + (1 - UniformShare) * shares[i]);

        // A pool that lacks a class cannot stand in for rows that have it, so the uniform part is also spread evenly over the classes.
        for (var i = 0; i < chunk.Count && _classShares.Length > 0; i++)
            shares[i] = Math.Max(
                shares[i],
                weights[i] * perWeight * UniformShare / (_classShares.Length * _classShares[(int)chunk.Labels[i]] + perWeight)
            );

        // The same goes for tags.
        for (var i = 0; i < chunk.Count && _tags.Length > 0; i++)
        {
            var label = chunk.Labels.Slice(i * chunk.LabelWidth, chunk.LabelWidth);
            for (var tag = -1; (tag = LabelLayout.NextTag(label, tag + 1)) < _tags.Length;)
                shares[i] = Math.Max(shares[i], weights[i] * perWeight * UniformShare / (_tags.Length * _tags[tag].Mean + perWeight));
        }

        // Where memory limits the sample, the best chances are in proportion to a row's worth over the root of its own cost.
        for (var i = 0; i < chunk.Count && _usualLength > 0; i++)
            shares[i] /= Math.Sqrt(Math.Max(1, chunk.Rows.LengthOf(i) / _usualLength));

        _hessian?.Offer(chunk, shares, _plan.HessianRows);
        _batches?.Offer(chunk, shares, _plan.BatchRows);
    }

    public void Flush(int lane)
    {
        _hessian?.Flush(lane);
        _batches?.Flush(lane);
    }

    public void Finish() => _drawn = new DrawnSamples(_hessian?.Finish(_staysSharded), _batches?.Finish());

    /// <summary>Hands the samples over, once.</summary>
    public DrawnSamples? Take() => Interlocked.Exchange(ref _drawn, null);

    public void Dispose()
    {
        _norms.Dispose();
        _drawn?.Dispose();
    }
}
