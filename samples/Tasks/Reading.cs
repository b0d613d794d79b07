using Microsoft.ML;
using Microsoft.ML.Data;

/// <summary>Loads a saved model and says why it scores a new patient as it does. Then it asks how sure such weights are.</summary>
internal static class Reading
{
    public static void Run(MLContext mlContext)
    {
        var data = SampleData.Load(mlContext, "diabetes");
        var trainer = mlContext.Regression.Trainers.ProxSqn();
        var folder = Directory.CreateTempSubdirectory();
        var file = Path.Combine(folder.FullName, "diabetes.zip");
        mlContext.Model.Save(trainer.Fit(data), data.Schema, file);

        var model = mlContext.Model.Load(file, out var inputSchema);
        folder.Delete(recursive: true);
        Console.WriteLine($"The weights: {string.Join(", ", model.GetCoefficients(inputSchema))}");

        var patient = mlContext.Data.LoadFromEnumerable([new Patient([59, 2, 32.1f, 101, 157, 93.2f, 38, 4, 4.86f, 87])]);
        Console.WriteLine("One patient, against the average one:");
        Console.WriteLine(model.Explain(data).For(patient).Single());

        Console.WriteLine(trainer.Infer(data));
    }

    private sealed record Patient([property: VectorType(10)] float[] Features);
}
