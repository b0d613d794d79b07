using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.RowWise;

/// <summary>
/// What sparse proximal SAGA (Pedregosa, Leblond and Lacoste-Julien) keeps during one stage: each row's last slopes, and each column's
/// weights and the mean gradient of those slopes. Both start as the snapshot's, and are in the features' own units.
/// </summary>
internal sealed class SagaState : IDisposable
{
    private readonly Problem _problem;
    private readonly (int Size, int Weights, int Means) _layout;
    private readonly Rented<float> _columns,
        _slopes,
        _weights;

    // The biases' steps are too small for a float to add to them, so it holds only their change from these.
    private readonly double[] _biases;

    /// <param name="snapshot">x̃</param>
    /// <param name="metric">Each column's share of the step.</param>
    /// <param name="step">η</param>
    public SagaState(Snapshot snapshot, RowMetric metric, double step)
    {
        var problem = _problem = snapshot.Set.Problem;
        var (arena, rows) = (problem.Resources.Arena, problem.Source.Totals.Rows);
        (_layout, _biases) = (RowSteps.Layout(problem.Stride), snapshot.Point[^problem.Loss.Outputs..]);
        (_columns, _slopes, _weights) = (
            arena.Array<float>((problem.Width + 1L) * _layout.Size),
            arena.Array<float>(rows * problem.Stride),
            arena.Array<float>(rows)
        );
        problem.Resources.ForRanges(
            problem.Width + 1,
            Ranges.Parts(2.0 * _columns.Length),
            (_, first, end) => StartColumns(snapshot, metric, step, first, end)
        );
        StartWeights(snapshot);
        using var predictor = new Predictor(snapshot.Set, snapshot.Point);
        problem.Source.Sweep(
            problem.Source.Lanes(problem.Source.Totals.PassCost(problem.Stride) / 2, 0),
            problem.Stride,
            chunks => StartRows(chunks, predictor)
        );
        problem.Work.AddCheck(rows);
    }

    /// <summary>One step for each of these rows that is trained on, in this order.</summary>
    [MethodImpl(Jit.Hot)]
    public void Sweep(int[] order)
    {
        using var batch = new MiniBatch(_problem.Source);
        using var evaluator = new RowEvaluator(_problem);
        var (loss, stride, share) = (_problem.Loss, _problem.Stride, 1f / _problem.Statistics.Rows);
        Span<float> columns = _columns.Span,
            changes = new float[stride];
        var bound = (float)loss.LargestCurvature!.Value;
        foreach (var row in order)
        {
            var weight = _weights.Span[row];
            if (weight == 0)
                continue;
            if (row % RowChunks.MostRows == 0)
                _problem.Resources.ThrowIfCancelled();
            batch.Clear();
            batch.Add(row, weight);
            var chunk = evaluator.Prepare(batch.Labels);
            chunk.Margins.Clear();
            _biases.CopyTo(chunk.Margins);
            chunk.Margins[0] += batch.Offsets.IsEmpty ? 0 : batch.Offsets[0];
            var length = RowSteps.AddMargins(batch.Rows, 0, columns, stride, chunk.Margins);
            loss.Evaluate(chunk);

            // A row too long or heavy for the step renews its slopes only in part, which leaves the fixed point as it is.
            var renewed = 1 / Math.Max(1, weight * length * bound);
            var slopes = _slopes.Span.Slice(row * stride, stride);
            for (var k = 0; k < slopes.Length; k++)
            {
                var change = renewed * ((float)chunk.Slopes[k] - slopes[k]);
                slopes[k] += change;
                changes[k] = weight * change;
            }
            RowSteps.Step(batch.Rows, 0, changes, share, stride, columns);
        }
        _problem.Work.AddMiniBatch(_problem.Statistics.Rows);
    }

    /// <summary>The weights as a point of a set that also holds the snapshot's, and the snapshot's view on that set.</summary>
    [MethodImpl(Jit.Hot)]
    public (Snapshot From, double[] Point) Result(Snapshot snapshot)
    {
        var (problem, outputs, coordinates) = (_problem, _problem.Loss.Outputs, new List<int>(snapshot.Set.Count));
        for (var i = 0; i < snapshot.Set.Count - outputs; i++)
        {
            if (snapshot.Point[i] != 0 && WeightsOf(snapshot.Set.Columns[i])[snapshot.Set.Outputs[i]] == 0)
                coordinates.Add(snapshot.Set.Coordinates[i]);
        }
        for (var column = 0; column < problem.Width; column++)
        {
            var weights = WeightsOf(column)[..outputs];
            for (var output = 0; output < weights.Length; output++)
            {
                if (weights[output] != 0)
                    coordinates.Add(problem.Layout.Coordinate(column, output));
            }
        }

        var set = new WorkingSet(problem, coordinates, snapshot.Set.Penalty);
        var point = new double[set.Count];
        _biases.CopyTo(point, point.Length - outputs);
        for (var i = 0; i < point.Length; i++)
        {
            var (column, output) = (set.Columns[i], set.Outputs[i]);
            point[i] = set.Regularizer.Terms[i].Clamp(point[i] + WeightsOf(column)[output] * problem.Scale(column));
            point[point.Length - outputs + output] += point[i] / problem.Scale(column) * problem.Centers[column];
        }
        return (snapshot.On(set), point);
    }

    public void Dispose()
    {
        _columns.Dispose();
        _slopes.Dispose();
        _weights.Dispose();
    }

    [MethodImpl(Jit.Inline)]
    private Span<float> WeightsOf(int column) => _columns.Span.Slice(column * _layout.Size + _layout.Weights, _problem.Stride);

    [MethodImpl(Jit.Hot)]
    private void StartColumns(Snapshot snapshot, RowMetric metric, double step, int first, int end)
    {
        var (problem, perWeight) = (_problem, 1 / _problem.Statistics.TotalWeight);
        for (var column = first; column < end; column++)
        {
            var (term, scale) = (snapshot.Set.Penalty.Term(column, 0), problem.Scale(column));
            var (l1, lower, upper) = term.Kinks;
            double own = term.IsFixed ? 0 : step * metric.ShareOf(column),
                ofMean = column == problem.Width ? own : own * problem.Statistics.Rows / Math.Max(1, problem.Statistics.NonZeros[column]);
            var shrinkage = 1 / (1 + ofMean * term.Curvature * scale * scale);
            var state = _columns.Span.Slice(column * _layout.Size, _layout.Size);
            state.Clear();
            MemoryMarshal.Cast<float, ColumnStep>(state)[0] = new ColumnStep(
                (float)own,
                (float)ofMean,
                (float)(ofMean * l1 * scale),
                (float)shrinkage,
                (float)(lower / scale),
                (float)(upper / scale),
                (float)(shrinkage * ofMean * snapshot.Set.Penalty.RadiusOf(column) * scale)
            );
            var sums = snapshot.Sums.Span.Slice(problem.Layout.Coordinate(column, 0), problem.Loss.Outputs);
            for (var k = 0; k < sums.Length; k++)
                state[_layout.Means + k] = (float)(sums[k] * perWeight);
        }
    }

    [MethodImpl(Jit.Hot)]
    private void StartWeights(Snapshot snapshot)
    {
        var (set, biases) = (snapshot.Set, _biases);
        for (var i = 0; i < set.Count - biases.Length; i++)
        {
            var weight = snapshot.Point[i] / _problem.Scale(set.Columns[i]);
            WeightsOf(set.Columns[i])[set.Outputs[i]] = (float)weight;
            biases[set.Outputs[i]] -= weight * _problem.Centers[set.Columns[i]];
        }
    }

    [MethodImpl(Jit.Hot)]
    private void StartRows(RowChunks chunks, Predictor predictor)
    {
        using var evaluator = new RowEvaluator(_problem);
        var perMeanWeight = _problem.Statistics.Rows / _problem.Statistics.TotalWeight;
        while (chunks.MoveNext())
        {
            var slopes = evaluator.Evaluate(chunks, predictor).Slopes[..(chunks.Count * _problem.Stride)];
            var kept = _slopes.Span[((int)chunks.FirstRow * _problem.Stride)..];
            for (var at = 0; at < slopes.Length; at++)
                kept[at] = (float)slopes[at];
            for (var i = 0; i < chunks.Count; i++)
                _weights.Span[(int)chunks.FirstRow + i] = (float)(chunks.Weights[i] * perMeanWeight);
        }
    }
}
