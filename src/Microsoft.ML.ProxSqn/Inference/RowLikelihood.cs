using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>The likelihood of a generalized linear model: each row has a loss of its own, and its score is its slope times its features.</summary>
internal sealed class RowLikelihood(Family family) : ILikelihood
{
    /// <summary>Nanoseconds for a row's part in one entry of a matrix in doubles.</summary>
    private const double PerEntry = 0.02;

    /// <summary>Works on a chunk, and leaves in its curvatures what the matrix is to weigh each row by.</summary>
    private delegate void RowWork(RowChunks chunk, in LossChunk rows);

    public string Name => family.Name;

    public bool HasDispersion => family.HasDispersion;

    public Derivatives At(WorkingSet set, double[] point)
    {
        var sums = new ColumnSums(set.Problem, set.Problem.Source, Simd.Width);
        var hessian = Gram(
            set,
            point,
            sums.Lanes,
            (RowChunks chunk, in LossChunk rows) =>
            {
                sums.Extras(chunk.Lane)[0] += Vectors.Dot(chunk.Weights, rows.Values);
                sums.Add(chunk, chunk.Weights, rows.Slopes);
            }
        );
        using var total = sums.Total();
        var gradient = set.Slopes(total);
        Vectors.Scale(set.Problem.Statistics.TotalWeight, gradient, gradient);
        return new Derivatives(total.Span[^Simd.Width], gradient, hessian);
    }

    public Assessment Assess(WorkingSet set, double[] point)
    {
        var problem = set.Problem;
        var sums = new LaneSums(problem.Resources, 2);
        var information = Gram(
            set,
            point,
            Resources.MostLanes,
            (RowChunks chunk, in LossChunk rows) =>
            {
                var own = sums[chunk.Lane];
                own[0] += 2 * Vectors.Dot(chunk.Weights, rows.Values);
                for (var i = 0; problem.Stride == 1 && i < rows.Count; i++)
                {
                    var expected = rows.Curvatures[i] = family.Information(rows.Slopes[i], rows.Curvatures[i]);
                    own[1] += expected > 0 ? chunk.Weights[i] * rows.Slopes[i] * rows.Slopes[i] / expected : 0;
                }
            }
        );
        using var total = sums.Total(problem.Source.Cluster);
        var deviance = Math.Max(0, total.Span[0]);
        var pearson = family == Family.Binomial || family == Family.Multinomial ? double.NaN : total.Span[1];
        return new Assessment(deviance, information, pearson, LogLikelihood(problem, deviance))
        {
            ScaleParameters = family.HasScale ? 1 : 0,
        };
    }

    public unsafe void Scores(WorkingSet set, double[] point, ScoreSink sink)
    {
        var (problem, score) = (set.Problem, new double[set.Count]);
        using var predictor = new Predictor(set, point);
        using var projection = new Projection(set, allCommon: true);
        using var row = new ProjectedRow(projection, problem.Resources.Arena);
        using var evaluator = new RowEvaluator(problem);
        problem.Source.Sweep(1, problem.Stride, Visit);

        [MethodImpl(Jit.Hot)]
        void Visit(RowChunks chunk)
        {
            while (chunk.MoveNext())
            {
                var slopes = evaluator.Evaluate(chunk, predictor).Slopes;
                var keys = chunk.Buckets.IsEmpty ? [] : chunk.Keys;
                for (var i = 0; i < chunk.Count; i++)
                {
                    projection.Project(chunk.Rows, i, row);
                    for (var j = 0; j < score.Length; j++)
                        score[j] = row.Common[projection.SlotOf[j]] * slopes[i * problem.Stride + set.Outputs[j]];
                    sink(score, chunk.Weights[i], keys.IsEmpty ? 0 : keys[i]);
                }
            }
        }
    }

    /// <summary>A share of so many trials stands for its positive rows and its negative ones, whose slopes spread about its own.</summary>
    public SquareMatrix MeatOfRows(WorkingSet set, double[] point) =>
        set.Problem.Stride > 1
            ? Meat.OfRows(this, set, point)
            : Gram(
                set,
                point,
                Resources.MostLanes,
                (RowChunks chunk, in LossChunk rows) =>
                {
                    for (var i = 0; i < rows.Count; i++)
                    {
                        var y = rows.Labels[i];
                        var isCounted = y is > 0 and < 1 && family == Family.Binomial && RowHalves.AreTrials(y, chunk.Weights[i]);
                        rows.Curvatures[i] = rows.Slopes[i] * rows.Slopes[i] + (isCounted ? y * (1 - y) : 0);
                    }
                }
            );

    private static SquareMatrix Gram(WorkingSet set, double[] point, int mostLanes, RowWork work)
    {
        var (problem, rows) = (set.Problem, set.Problem.Source);
        using var predictor = new Predictor(set, point);
        using var gram = new WeightedGram<double>(
            set,
            rows,
            rows.Totals.PassCost(problem.Stride) + PerEntry * rows.Totals.Rows * set.Count * set.Count / 2,
            (lanes, add) =>
                rows.Sweep(
                    Math.Min(lanes, mostLanes),
                    problem.Stride,
                    chunk =>
                    {
                        using var evaluator = new RowEvaluator(problem);
                        while (chunk.MoveNext())
                        {
                            var evaluated = evaluator.Evaluate(chunk, predictor);
                            work(chunk, evaluated);
                            add(chunk, chunk.Weights, evaluated.Curvatures[..(chunk.Count * problem.Stride)]);
                        }
                    }
                )
        );
        return SquareMatrix.Of(set.Count, (i, j) => gram[i, j]);
    }

    /// <summary>As in R, the likelihood is taken at a dispersion of the mean deviance.</summary>
    private double LogLikelihood(Problem problem, double deviance)
    {
        var weight = problem.Statistics.TotalWeight;
        var dispersion = family.HasScale ? deviance / weight : 1;
        if (family == Family.Gaussian || dispersion == 0)
            return -weight / 2 * (Math.Log(Math.Tau * dispersion) + 1);
        if (family == Family.Multinomial)
            return -deviance / 2;

        using var saturated = problem.Source.Sum(
            1,
            1,
            (chunk, sums) =>
            {
                while (chunk.MoveNext())
                {
                    for (var i = 0; i < chunk.Count; i++)
                        sums[0] += family.Saturated(chunk.Labels[i], chunk.Weights[i], dispersion);
                }
            }
        );
        return saturated.Span[0] - deviance / (2 * dispersion);
    }
}
