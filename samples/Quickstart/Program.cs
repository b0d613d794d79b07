// Trains a sparse model of diabetes progression on raw measurements, saves it, loads it and predicts with it.
using Microsoft.ML;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;

var mlContext = new MLContext(seed: 1);
var data = mlContext.Data.LoadFromTextFile<Patient>(SampleData.PathOf("diabetes"), separatorChar: ',', hasHeader: true);
var split = mlContext.Data.TrainTestSplit(data, testFraction: 0.2);

// Without the progress bar, this is just .Append(mlContext.Regression.Trainers.ProxSqn()).
string[] features = ["Age", "Sex", "Bmi", "BloodPressure", "Cholesterol", "Ldl", "Hdl", "CholesterolToHdl", "LogTriglycerides", "Glucose"];
var model = ProgressBar.Around(progress =>
    mlContext
        .Transforms.Concatenate("Features", features)
        .Append(mlContext.Regression.Trainers.ProxSqn(new ProxSqnRegressionTrainer.Options { Progress = progress }))
        .Fit(split.TrainSet)
);
Console.WriteLine(model.GetTrainingReport());

var metrics = mlContext.Regression.Evaluate(model.Transform(split.TestSet));
Console.WriteLine($"\nOn held-out patients: R² {metrics.RSquared:F3}, root mean squared error {metrics.RootMeanSquaredError:F1}");

var path = Path.Combine(AppContext.BaseDirectory, "diabetes.zip");
mlContext.Model.Save(model, data.Schema, path);
using var engine = mlContext.Model.CreatePredictionEngine<Patient, Prediction>(mlContext.Model.Load(path, out _));
var patient = mlContext.Data.CreateEnumerable<Patient>(split.TestSet, reuseRowObject: false).First();
Console.WriteLine(
    $"Saved to {Path.GetRelativePath(".", path)}. "
        + $"Loaded again, it predicts {engine.Predict(patient).Score:F0} for a patient whose progression was {patient.Label}."
);

internal sealed class Patient
{
    [LoadColumn(0)]
    public float Label { get; set; }

    [LoadColumn(1)]
    public float Age { get; set; }

    [LoadColumn(2)]
    public float Sex { get; set; }

    [LoadColumn(3)]
    public float Bmi { get; set; }

    [LoadColumn(4)]
    public float BloodPressure { get; set; }

    [LoadColumn(5)]
    public float Cholesterol { get; set; }

    [LoadColumn(6)]
    public float Ldl { get; set; }

    [LoadColumn(7)]
    public float Hdl { get; set; }

    [LoadColumn(8)]
    public float CholesterolToHdl { get; set; }

    [LoadColumn(9)]
    public float LogTriglycerides { get; set; }

    [LoadColumn(10)]
    public float Glucose { get; set; }
}

internal sealed class Prediction
{
    public float Score { get; set; }
}
