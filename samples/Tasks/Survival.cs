using Microsoft.ML;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>Cox regression on a lung cancer trial, with a baseline for each cell type, and survival chances from the saved model.</summary>
internal static class Survival
{
    public static void Run(MLContext mlContext)
    {
        var split = mlContext.Data.TrainTestSplit(SampleData.LoadVeterans(mlContext), testFraction: 0.3);
        var trainer = mlContext.Regression.Trainers.ProxSqnCoxRegression(
            new ProxSqnCoxRegressionTrainer.Options
            {
                LabelColumnName = "Days",
                EventColumnName = "Died",
                StrataColumnName = "CellType",
            }
        );
        var model = trainer.Fit(split.TrainSet);
        Console.WriteLine(model.GetTrainingReport());
        var concordance = mlContext.Regression.EvaluateConcordance(
            model.Transform(split.TestSet),
            "Days",
            "Died",
            strataColumnName: "CellType"
        );
        Console.WriteLine($"Concordance on unseen patients: {concordance:F2}");

        using var file = new MemoryStream();
        mlContext.Model.Save(model, split.TrainSet.Schema, file);
        foreach (var curve in mlContext.Model.Load(file, out _).PredictSurvival(split.TestSet).Take(5))
            Console.WriteLine($"{curve.Stratum}: {curve.At(90):P0} live past 90 days, and half past {curve.MedianTime} days.");
    }
}
