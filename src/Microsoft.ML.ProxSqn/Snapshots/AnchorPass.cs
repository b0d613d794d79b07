using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>
/// The pass that gives an <see cref="Anchor"/>: one read of the rows serves every fold and every penalty. Wild rows are left to the
/// pool, which is sure to have them, as their loss would drown the difference between the two.
/// </summary>
internal static class AnchorPass
{
    public static Anchor Run(Problem problem, RowSource pool, LinearModel model, int parts)
    {
        var set = WorkingSetChoice.For(problem, new Penalty(problem.Penalties, 0, 0), model.Weights);
        var point = set.FromModel(model);
        using var predictor = new Predictor(set, point);
        var range = new MarginRange(set, point);
        var wildFrom = WildFrom(problem, pool, predictor, range);
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);
        return new Anchor(
            set.ToModel(point),
            ByPart(problem, problem.Source, predictor, parts, range, wildFrom),
            ByPart(problem, pool, predictor, parts, range, wildFrom),
            (double)pool.Totals.Rows / problem.Source.Totals.Rows
        );
    }

    private static double WildFrom(Problem problem, RowSource pool, Predictor predictor, MarginRange range)
    {
        var furthest = new LargestRows(range.Few);
        using var evaluator = new RowEvaluator(problem);
        pool.Sweep(
            1,
            problem.Stride,
            chunks =>
            {
                while (chunks.MoveNext())
                {
                    range.Measure(evaluator.Evaluate(chunks, predictor), chunks.Offsets, evaluator.Scratch);
                    foreach (var distance in evaluator.Scratch[..chunks.Count])
                        furthest.Offer(new RankedRow(distance));
                }
            }
        );
        return MarginRange.WildFrom(furthest);
    }

    private static PartSums[] ByPart(Problem problem, RowSource rows, Predictor predictor, int parts, MarginRange range, double wildFrom)
    {
        // Each part's gradient is followed by its loss and its weight.
        var length = problem.GradientLength + Simd.Width;
        Split[] splits = [.. Enumerable.Range(0, parts).Select(part => new Split(part, parts))];
        using var total = rows.Sum(
            checked(parts * length),
            problem.Stride,
            [MethodImpl(Jit.Hot)]
        (chunks, sums) =>
            {
                using var evaluator = new RowEvaluator(problem);
                while (chunks.MoveNext())
                {
                    var evaluated = evaluator.Evaluate(chunks, predictor);
                    Span<double> weights = evaluator.Scratch[..chunks.Count],
                        slopes = evaluator.Changes(chunks.Count);
                    range.Measure(evaluated, chunks.Offsets, weights);
                    for (var i = 0; i < weights.Length; i++)
                    {
                        if (weights[i] <= wildFrom)
                            continue;
                        evaluated.Values[i] = 0;
                        evaluated.Slopes.Slice(i * problem.Stride, problem.Stride).Clear();
                    }

                    foreach (var split in splits)
                    {
                        var own = sums.Slice(split.Part * length, length);
                        split.Apply(chunks.Buckets, chunks.Keys, chunks.Weights, evaluator.MoreScratch, weights);
                        own[^2] += Vectors.Dot(weights, evaluated.Values);
                        own[^1] += Vectors.Sum(weights);
                        evaluated.Slopes[..slopes.Length].CopyTo(slopes);
                        ColumnSums.Add(chunks.Rows, weights, slopes, problem.Stride, own);
                    }
                }
            }
        );
        return Array.ConvertAll(
            splits,
            split =>
            {
                var own = total.Span.Slice(split.Part * length, length);
                return new PartSums([.. own[..problem.GradientLength]], own[^2], own[^1]);
            }
        );
    }
}
