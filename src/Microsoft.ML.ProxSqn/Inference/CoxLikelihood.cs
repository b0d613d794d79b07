using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Survival;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>Cox's partial likelihood, whose deviance is −2 times its logarithm. A row's score is its score residual (Lin and Wei).</summary>
internal sealed class CoxLikelihood(TieMethod ties) : ILikelihood
{
    public string Name => $"Cox regression ({ties}'s ties)";

    public bool HasDispersion => false;

    public Derivatives At(WorkingSet set, double[] point)
    {
        var (rows, weight) = (set.Problem.Source, set.Problem.Statistics.TotalWeight);
        using var snapshot = Snapshot.Take(set, point);
        using var contrasts = new Contrasts(RiskSums.At(set, point, rows), rows);
        var (matrix, _) = ContrastGram.Of<double>(set, contrasts);
        using (matrix)
            return new Derivatives(
                weight * snapshot.Loss,
                Array.ConvertAll(snapshot.Gradient, slope => weight * slope),
                SquareMatrix.Of(set.Count, Entry)
            );

        unsafe double Entry(int i, int j) => weight * matrix.Row(i)[j];
    }

    public Assessment Assess(WorkingSet set, double[] point)
    {
        var at = At(set, point);
        using var events = set.Problem.Source.Sum(
            1,
            1,
            (chunk, sums) =>
            {
                while (chunk.MoveNext())
                {
                    for (var i = 0; i < chunk.Count; i++)
                        sums[0] += chunk.Labels[i] > 0 ? chunk.Weights[i] : 0;
                }
            }
        );
        return new Assessment(2 * at.Loss, at.Hessian, double.NaN, -at.Loss) { Events = events.Span[0] };
    }

    public void Scores(WorkingSet set, double[] point, ScoreSink sink)
    {
        using var residuals = new ScoreResiduals(set, point);
        residuals.Visit((chunk, row, score) => sink(score, chunk.Weights[row], chunk.Buckets.IsEmpty ? 0 : chunk.Keys[row]));
    }

    public SquareMatrix MeatOfRows(WorkingSet set, double[] point) => Meat.OfRows(this, set, point);
}
