using Microsoft.ML;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>A penalty of one's own: SLOPE, Σ levelₖ·|u|₍ₖ₎ with falling levels, so that the largest weight pays the most.</summary>
internal sealed class Slope(double[] levels) : ICustomPenaltyWithConjugate
{
    public static void Run(MLContext mlContext)
    {
        var penalty = new Slope([.. Enumerable.Range(0, 10).Select(rank => 1 - rank / 10.0)]);
        var trainer = mlContext.Regression.Trainers.ProxSqn(new ProxSqnRegressionTrainer.Options { CustomPenalty = penalty });
        Console.WriteLine(trainer.Fit(SampleData.Load(mlContext, "diabetes")).GetTrainingReport());
    }

    public double Value(ReadOnlySpan<double> weights) => Ranked(weights).Select((weight, rank) => levels[rank] * weight.Size).Sum();

    // Shrinks each size by its level, and pools neighbors that would then be out of order.
    public void Prox(Span<double> weights, double stepSize)
    {
        var (ranked, pools) = (Ranked(weights), new Stack<(int First, int Count, double Sum)>());
        for (var rank = 0; rank < ranked.Length; rank++)
        {
            var pool = (First: rank, Count: 1, Sum: ranked[rank].Size - stepSize * levels[rank]);
            while (pools.TryPeek(out var last) && last.Sum / last.Count <= pool.Sum / pool.Count)
                pool = (pools.Pop().First, last.Count + pool.Count, last.Sum + pool.Sum);
            pools.Push(pool);
        }
        foreach (var (first, count, sum) in pools)
        {
            foreach (var (_, slot) in ranked.AsSpan(first, count))
                weights[slot] = Math.CopySign(Math.Max(0, sum / count), weights[slot]);
        }
    }

    // Optional: with it the fit has a duality gap. No k slopes may add up to more than the first k levels.
    public double Conjugate(ReadOnlySpan<double> slopes)
    {
        double excess = 0;
        return Ranked(slopes).Where((slope, rank) => (excess += slope.Size - levels[rank]) > 0).Any() ? double.PositiveInfinity : 0;
    }

    private static (double Size, int Slot)[] Ranked(ReadOnlySpan<double> values) =>
        [.. values.ToArray().Select((value, slot) => (Size: Math.Abs(value), slot)).OrderByDescending(value => value.Size)];
}
