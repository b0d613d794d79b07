using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>A prediction interval from two quantiles, and how many new rows it covers.</summary>
internal static class Interval
{
    public static void Run(MLContext mlContext)
    {
        var split = mlContext.Data.TrainTestSplit(SampleData.Load(mlContext, "diabetes"), testFraction: 0.3);
        float[] Predict(double quantile)
        {
            var trainer = mlContext.Regression.Trainers.ProxSqnQuantileRegression(
                new ProxSqnQuantileRegressionTrainer.Options { Quantile = quantile }
            );
            return [.. trainer.Fit(split.TrainSet).Transform(split.TestSet).GetColumn<float>("Score")];
        }

        var rows = split.TestSet.GetColumn<float>("Label").Zip(Predict(0.1), Predict(0.9)).ToList();
        foreach (var (label, low, high) in rows.Take(5))
            Console.WriteLine($"predicted {low:F0} to {high:F0}, and it was {label}");
        var covered = rows.Count(row => row.Second <= row.First && row.First <= row.Third);
        Console.WriteLine(
            $"The 10% to 90% interval covers {covered} of {rows.Count} new rows ({100.0 * covered / rows.Count:F0}%, for an aim of 80%)."
        );
    }
}
