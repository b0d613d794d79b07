using Microsoft.ML;
using Microsoft.ML.Trainers.ProxSqn;

/// <summary>An additive model of a diagnosis, and the table of its most important shape.</summary>
internal static class Shapes
{
    public static void Run(MLContext mlContext)
    {
        var options = new ProxSqnLogisticRegressionBinaryTrainer.Options { RelativeL1Regularization = 0.005 };
        var trainer = mlContext.BinaryClassification.Trainers.ProxSqnLogisticRegression(options);
        var model = trainer.WithShapes(new ShapeOptions { MaximumNumberOfPairs = 0 }).Fit(SampleData.Load(mlContext, "breast-cancer"));
        Console.WriteLine(model.GetTrainingReport());

        var shape = model.GetShapes()[0];
        Console.WriteLine($"{shape.Name} adds {shape.Slope:G3} for each unit, and:");
        foreach (var (start, value) in shape.Axes[0].Cuts.Prepend(shape.Axes[0].Minimum).Zip(shape.Values))
            Console.WriteLine($"  from {start:G4}: {value:G3}");
    }
}
