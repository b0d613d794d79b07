using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Objective;

/// <summary>The pass that gives an <see cref="Anchor"/>: one read of the rows serves every fold and every penalty.</summary>
internal static class AnchorPass
{
    public static Anchor Run(Problem problem, RowSource pool, LinearModel model, int parts)
    {
        var set = WorkingSetChoice.For(problem, new Penalty(problem.Penalties, 0, 0), model.Weights);
        var point = set.FromModel(model);
        using var predictor = new Predictor(set, point);
        problem.Work.AddPasses(1, problem.Source.Totals.Rows);
        return new Anchor(
            set.ToModel(point),
            ByPart(problem, problem.Source, predictor, parts),
            ByPart(problem, pool, predictor, parts),
            (double)pool.Totals.Rows / problem.Source.Totals.Rows
        );
    }

    private static PartSums[] ByPart(Problem problem, RowSource rows, Predictor predictor, int parts)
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
