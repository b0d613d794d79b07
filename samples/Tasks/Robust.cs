using Microsoft.ML;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>Huber regression, with one feature that must stay in and one whose sign is known.</summary>
internal static class Robust
{
    public static void Run(MLContext mlContext)
    {
        var trainer = mlContext.Regression.Trainers.ProxSqn(
            new ProxSqnRegressionTrainer.Options
            {
                HuberDelta = 50,
                PenaltySelection = PenaltySelection.OneStandardError,
                FeatureRules = [new() { Name = "Age", PenaltyFactor = 0 }, new() { Name = "Cholesterol", LowerBound = 0 }],
            }
        );
        Console.WriteLine(trainer.Fit(SampleData.Load(mlContext, "diabetes")).GetTrainingReport());
    }
}
