using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>Logistic regression on at most five features, and a sparse support vector machine.</summary>
internal static class Binary
{
    public static void Run(MLContext mlContext)
    {
        var split = mlContext.Data.TrainTestSplit(SampleData.Load(mlContext, "breast-cancer", DataKind.Boolean), testFraction: 0.25);
        var trainers = mlContext.BinaryClassification.Trainers;

        var logistic = trainers
            .ProxSqnLogisticRegression(new ProxSqnLogisticRegressionBinaryTrainer.Options { MaximumNumberOfFeatures = 5 })
            .Fit(split.TrainSet);
        Console.WriteLine(logistic.GetTrainingReport());
        Console.WriteLine(
            $"Logistic: held-out AUC {mlContext.BinaryClassification.Evaluate(logistic.Transform(split.TestSet)).AreaUnderRocCurve:F3}"
        );

        var machine = trainers.ProxSqnNonCalibrated().Fit(split.TrainSet);
        var accuracy = mlContext.BinaryClassification.EvaluateNonCalibrated(machine.Transform(split.TestSet)).Accuracy;
        Console.WriteLine($"Squared hinge: held-out accuracy {accuracy:P1} with {machine.GetTrainingReport().Coefficients.Count} features");
    }
}
