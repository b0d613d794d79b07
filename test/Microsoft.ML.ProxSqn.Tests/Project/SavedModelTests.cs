using System.Text.Json;

namespace ProxSqn.Tests.Project;

/// <summary>Models that releases saved, which every later one must score the same. They are never written again.</summary>
public class SavedModelTests
{
    private static readonly string Folder = Path.Combine(Outside.Root, "test", "models");

    [Theory]
    [InlineData("ProxSqn", LossKind.Squared)]
    [InlineData("ProxSqnPoissonRegression", LossKind.Poisson)]
    [InlineData("ProxSqnTweedieRegression", LossKind.Tweedie)]
    [InlineData("ProxSqnQuantileRegression", LossKind.Quantile)]
    [InlineData("ProxSqnLogisticRegression", LossKind.Logistic)]
    [InlineData("ProxSqnNonCalibrated", LossKind.Hinge)]
    [InlineData("ProxSqnMaximumEntropy", LossKind.Softmax)]
    public void ItLoadsAndGivesItsRecordedScores(string trainer, LossKind loss)
    {
        var context = new MLContext();
        var model = context.Model.Load(Path.Combine(Folder, trainer + ".zip"), out _);
        Expect.Close(
            Recorded(trainer),
            model.Scores(Table.Real(loss).Pick([0, 60, 120, 170]).View(context)).Select(score => (double)score),
            1e-5
        );
    }

    /// <summary>One multiplies the rate by the exposure, and the other has the exposure's logarithm as a feature.</summary>
    [Theory]
    [InlineData("WithExposureProduct")]
    [InlineData("WithExposureFeature")]
    public void AModelWithAnExposureGivesItsRecordedScores(string name)
    {
        var context = new MLContext();
        var model = context.Model.Load(Path.Combine(Folder, name + ".zip"), out _);
        Policy[] rows = [new(1, [0]), new(0.25f, [1]), new(7, [1]), new(0, [1])];
        Expect.Close(Recorded(name), model.Scores(context.Data.LoadFromEnumerable(rows)).Select(score => (double)score), 1e-5);
    }

    [Fact]
    public void AModelWithShapesGivesItsRecordedScoresAndItsShapes()
    {
        var (context, rows) = (new MLContext(), Table.Real(LossKind.Squared).Pick([0, 61, 121, 171]));
        rows.X[0][2] = float.NaN;
        var model = context.Model.Load(Path.Combine(Folder, "WithShapes.zip"), out _);
        Expect.Close(Recorded("WithShapes"), model.Scores(rows.View(context)).Select(score => (double)score), 1e-5);
        var shapes = model.GetShapes();
        Assert.Equal((13, "LogTriglycerides", "Bmi × CholesterolToHdl"), (shapes.Count, shapes[0].Name, shapes[6].Name));
        Expect.Close(Recorded("WithShapes"), rows.X.Select(row => 150.1 + shapes.Sum(shape => shape.GetValue(row))), 1e-3);
        Expect.Close(Recorded("WithShapes"), model.Explain(rows.View(context)).Select(row => row.Margin), 1e-5);
    }

    private static double[] Recorded(string name) =>
        JsonSerializer.Deserialize<Dictionary<string, double[]>>(File.ReadAllText(Path.Combine(Folder, "scores.json")))[name];

    private sealed record Policy(float Years, [property: VectorType(1)] float[] Features);
}
