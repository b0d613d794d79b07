using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Reweighting;

/// <summary>
/// Tells a stationary point from weights that run away. Their slope has all but vanished too, but so has their curvature: a Newton step
/// would still move their rows' margins by about 1. That is tried for all unpenalized weights together, and for each large one alone.
/// </summary>
internal static class Separation
{
    /// <summary>A step of this length in the margins is far beyond any that is left at an optimum.</summary>
    private const double LongStep = 0.25;

    /// <summary>A weight that runs away alone moves the margins of its column's rows by more than this.</summary>
    private const double LargeEffect = 2;

    /// <summary>The columns whose weights run away, if any. It takes a pass, unless the loss or the penalty rules that out.</summary>
    public static int[] Columns(Snapshot snapshot)
    {
        var (set, problem, x) = (snapshot.Set, snapshot.Set.Problem, snapshot.Point);
        double[] free =
        [
            .. x.Select((value, i) => set.Regularizer.Terms[i] is { IsUnpenalized: true } term && term.IsOpenTowards(value) ? value : 0),
        ];
        if (!(problem.Loss.Saturates || problem.Loss.Domain == LabelDomain.NonNegative) || set.NonZeros(free) == 0)
            return [];

        // Each direction has two sums: of the loss's fall along it, and of the curvature that stands against that.
        var large = Enumerable.Range(0, set.Count).Where(i => !set.IsBias(i) && Effect(set, i, free[i]) > LargeEffect).ToList();
        var byColumn = Enumerable
            .Range(0, large.Count)
            .GroupBy(at => set.Columns[large[at]])
            .ToDictionary(own => own.Key, own => own.ToArray());
        using Predictor predictor = new(set, x),
            direction = new(set, free);
        using var total = problem.Source.Sum(2 * large.Count + 2, problem.Stride, Add);
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);
        bool[] runsAway = [.. total.Span.ToArray().Chunk(2).Select(sums => sums[0] >= LongStep * sums[1])];
        var found = runsAway[^1]
            ? Enumerable.Range(0, set.Count).Where(i => free[i] != 0 && !set.IsBias(i))
            : large.Where((_, at) => runsAway[at]);
        return [.. found.Select(i => set.Columns[i]).Distinct()];

        [MethodImpl(Jit.Hot)]
        void Add(RowChunks chunk, Span<double> sums)
        {
            using var evaluator = new RowEvaluator(problem);
            while (chunk.MoveNext())
            {
                var rows = evaluator.Evaluate(chunk, predictor);
                var changes = evaluator.Project(chunk.Rows, direction);
                sums[^2] -= evaluator.WeightedDot(chunk.Weights, rows.Slopes, changes);
                problem.Loss.MultiplyByCurvature(rows.Curvatures, changes);
                for (var at = 0; at < changes.Length; at++)
                    sums[^1] += chunk.Weights[at / problem.Stride] * Math.Abs(changes[at]);
                for (var row = 0; large.Count > 0 && row < chunk.Count; row++)
                {
                    var values = chunk.Rows.Row(row, out var columns);
                    for (var j = 0; j < values.Length; j++)
                    {
                        foreach (var at in values[j] != 0 && byColumn.TryGetValue(columns[j], out var own) ? own : [])
                        {
                            var (change, margin) = (
                                chunk.Weights[row] * values[j] * x[large[at]],
                                row * problem.Stride + set.Outputs[large[at]]
                            );
                            sums[2 * at] -= change * rows.Slopes[margin];
                            sums[2 * at + 1] += Math.Abs(change) * problem.Loss.RowHessian.Diagonal(rows.Curvatures[margin]);
                        }
                    }
                }
            }
        }
    }

    /// <summary>For an indicator, its weight in its own units. It is 0 for a column without zeros, which cannot single out rows.</summary>
    private static double Effect(WorkingSet set, int i, double value) =>
        (double)set.Problem.Statistics.NonZeros[set.Columns[i]] / set.Problem.Statistics.Rows is > 0 and < 1 and var share
            ? Math.Abs(value) / Math.Sqrt(share * (1 - share))
            : 0;
}
