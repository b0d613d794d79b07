using Microsoft.ML;
using Microsoft.ML.Data;

/// <summary>Which of three cultivars a wine is from.</summary>
internal static class Multiclass
{
    public static void Run(MLContext mlContext)
    {
        var split = mlContext.Data.TrainTestSplit(SampleData.Load(mlContext, "wine", DataKind.String), testFraction: 0.25);
        var model = mlContext
            .Transforms.Conversion.MapValueToKey("Label")
            .Append(mlContext.MulticlassClassification.Trainers.ProxSqnMaximumEntropy())
            .Append(mlContext.Transforms.Conversion.MapKeyToValue("Cultivar", "PredictedLabel"))
            .Fit(split.TrainSet);
        Console.WriteLine(model.GetTrainingReport());
        Console.WriteLine(
            $"Held-out accuracy {mlContext.MulticlassClassification.Evaluate(model.Transform(split.TestSet)).MicroAccuracy:P1}"
        );
    }
}
