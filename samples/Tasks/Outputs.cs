using Microsoft.ML;
using Microsoft.ML.Data;

/// <summary>Three measures of a patient from the same few features, and then a patient's tags.</summary>
internal static class Outputs
{
    public static void Run(MLContext mlContext)
    {
        var file = new MultiFileSource(SampleData.PathOf("diabetes"));
        TextLoader.Column[] columns =
        [
            new("Progression", DataKind.Single, 0),
            new("Bmi", DataKind.Single, 3),
            new("Pressure", DataKind.Single, 4),
            new("Features", DataKind.Single, [new(1, 2), new(5, 10)]),
        ];
        var split = mlContext.Data.TrainTestSplit(
            mlContext.Data.CreateTextLoader(columns, ',', hasHeader: true, dataSample: file).Load(file),
            testFraction: 0.25
        );

        // The outputs are in different units, so one l1 needs them standardized.
        var measures = mlContext
            .Transforms.Concatenate("Label", "Progression", "Bmi", "Pressure")
            .Append(mlContext.Regression.Trainers.ProxSqnMultiOutput(new() { StandardizeOutputs = true, GroupClasses = true }))
            .Fit(split.TrainSet);
        Console.WriteLine(measures.GetTrainingReport());
        Console.WriteLine(mlContext.Regression.EvaluateMultiOutput(measures.Transform(split.TestSet)));
        Console.WriteLine();

        var tags = mlContext
            .Transforms.Expression("Worsens", "y => y > 200", "Progression")
            .Append(mlContext.Transforms.Expression("Heavy", "bmi => bmi > 28", "Bmi"))
            .Append(mlContext.Transforms.Concatenate("Label", "Worsens", "Heavy"))
            .Append(mlContext.BinaryClassification.Trainers.ProxSqnMultiLabel())
            .Fit(split.TrainSet);
        Console.WriteLine(mlContext.BinaryClassification.EvaluateMultiLabel(tags.Transform(split.TestSet)));
    }
}
