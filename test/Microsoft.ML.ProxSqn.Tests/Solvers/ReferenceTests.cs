using System.Text.Json;
using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace ProxSqn.Tests.Solvers;

/// <summary>Weights against those of glmnet, scikit-learn, LIBLINEAR and SciPy, from test/reference.</summary>
public class ReferenceTests
{
    private static readonly Answer[] Answers = JsonSerializer.Deserialize<Answer[]>(
        File.ReadAllText(Path.Combine(Outside.Root, "test", "reference", "answers.json"))
    );

    public static IEnumerable<object[]> Layouts =>
        Cases.Of(Answers.SelectMany(answer => new[] { (answer.Name, false), (answer.Name, true) }));

    [Theory]
    [MemberData(nameof(Layouts))]
    public void TheModelIsTheOtherTools(string name, bool sparse)
    {
        var answer = Answers.Single(answer => answer.Name == name);
        var table = Table.Real(Enum.Parse<LossKind>(answer.Loss), answer.Data) with { IsSparse = sparse };
        var report = table.Solve(options =>
        {
            options.Tolerance = 1e-12;
            foreach (var (option, value) in answer.Options)
            {
                var property = options.GetType().GetProperty(option);
                property.SetValue(options, value.Deserialize(property.PropertyType));
            }
        });
        Expect.Close(answer.Weights, report.Weights(), 1e-3, unit: 0);
        Expect.Close(answer.Biases, report.Biases, 1e-3);
    }

    [Fact]
    public void OrthogonalFeaturesAreSoftThresholded()
    {
        var table = new Table(
            LossKind.Squared,
            [
                [1, 1],
                [1, -1],
                [-1, 1],
                [-1, -1],
            ],
            [11.5, 14.5, 5.5, 8.5]
        );
        var report = table.Solve(options => (options.L1Regularization, options.L2Regularization, options.Tolerance) = (2, 1, 1e-12));
        Assert.Equal([0.5, 0], report.Weights());
        Assert.Equal((10, 3), (report.Biases[0], report.MaximumL1Regularization));
    }

    private sealed record Answer(
        string Name,
        string Data,
        string Loss,
        Dictionary<string, JsonElement> Options,
        double[] Weights,
        double[] Biases
    );
}
