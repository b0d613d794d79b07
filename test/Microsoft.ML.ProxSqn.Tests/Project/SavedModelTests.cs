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
        var expected = JsonSerializer.Deserialize<Dictionary<string, double[]>>(File.ReadAllText(Path.Combine(Folder, "scores.json")))[
            trainer
        ];
        Expect.Close(expected, model.Scores(Table.Real(loss).Pick([0, 60, 120, 170]).View(context)).Select(score => (double)score), 1e-5);
    }
}
