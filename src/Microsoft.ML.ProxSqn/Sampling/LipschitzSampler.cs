using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Sampling;

/// <summary>
/// Lipschitz-weighted sampling with replacement from rows in memory. Row i is picked in proportion to ωᵢLᵢ and counts for
/// L_Q/Lᵢ, where Lᵢ bounds the row's curvature on the working set and L_Q is the mean of the Lᵢ.
/// </summary>
internal sealed class LipschitzSampler : IDisposable
{
    private readonly Rented<double> _cumulative,
        _constants;
    private readonly int _rows;
    private readonly double _total;

    /// <param name="pool">The rows.</param>
    /// <param name="snapshot">Where a loss without a bound on its curvature is measured.</param>
    public LipschitzSampler(RowSource pool, Snapshot snapshot)
    {
        var (set, problem) = (snapshot.Set, snapshot.Set.Problem);
        _rows = checked((int)pool.Totals.Rows);
        (_cumulative, _constants) = (problem.Resources.Arena.Array<double>(_rows), problem.Resources.Arena.Array<double>(_rows));
        using var norms = new RowNorms(problem);
        foreach (var column in set.DistinctColumns())
            norms.Include(column, 1);
        using var predictor = problem.Loss.LargestCurvature is null ? new Predictor(set, snapshot.Point) : null;
        pool.Sweep(pool.Lanes(pool.Totals.PassCost(1), 0), problem.Stride, chunks => MeasureLane(chunks, snapshot, norms, predictor));
        foreach (ref var share in _cumulative.Span)
            share = _total += share;
        MeanConstant = _total / problem.Statistics.TotalWeight;
    }

    /// <summary>L_Q</summary>
    public double MeanConstant { get; }

    /// <summary>
    /// Fills the batch with <paramref name="count"/> rows, weighted so that <paramref name="of"/> such rows stand for the whole pool.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    public void Pick(ref SplitMix random, int count, int of, MiniBatch batch)
    {
        batch.Clear();
        var cumulative = _cumulative.Span;
        while (_total > 0 && batch.Rows.Count < count)
        {
            var target = random.NextUniform() * _total;
            var row = 0;
            for (var span = _rows; span > 1; span -= span / 2)
                row += span / 2 * (cumulative[row + span / 2 - 1] <= target ? 1 : 0);
            batch.Add(row, _total / (of * _constants.Span[row]));
        }
    }

    public void Dispose()
    {
        _cumulative.Dispose();
        _constants.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void MeasureLane(RowChunks chunks, Snapshot snapshot, RowNorms norms, Predictor? predictor)
    {
        using var evaluator = new RowEvaluator(snapshot.Set.Problem);
        while (chunks.MoveNext())
        {
            var constants = _constants.Span[(int)chunks.FirstRow..];
            norms.Measure(chunks.Rows, constants);
            var curvatures = predictor is null ? default : evaluator.Evaluate(chunks, predictor).Curvatures;
            for (var i = 0; i < chunks.Count; i++)
            {
                // A row's local curvature says little about where the steps will take it, hence the floor.
                constants[i] *= snapshot.Set.Problem.Loss.LargestCurvature ?? Math.Max(curvatures[i], snapshot.MeanCurvature / 2);
                _cumulative.Span[(int)chunks.FirstRow + i] = chunks.Weights[i] * constants[i];
            }
        }
    }
}
