using System.Text.Json;

namespace ProxSqn.Tests.Outputs;

/// <summary>Weights and metrics against those of glmnet and scikit-learn, from test/reference/outputs.py.</summary>
public class OutputReferenceTests
{
    private static readonly Reference Known = JsonSerializer.Deserialize<Reference>(
        File.ReadAllText(Path.Combine(Outside.Root, "test", "reference", "outputs.json"))
    );

    private readonly MLContext _context = new(seed: 1);

    public static IEnumerable<object[]> Layouts => Cases.Of(Known.Fits.SelectMany(fit => new[] { (fit.Name, false), (fit.Name, true) }));

    [Theory]
    [MemberData(nameof(Layouts))]
    public void TheModelIsTheOtherTools(string name, bool sparse)
    {
        var answer = Known.Fits.Single(fit => fit.Name == name);
        var report = (OutputTable.Diabetes(answer.AreTags) with { IsSparse = sparse }).Fit(
            answer.Options.GetRawText(),
            options => options.Tolerance = 1e-13
        );
        Expect.Close(answer.Weights, report.Weights(), 1e-3, unit: 0);
        Expect.Close(answer.Biases, report.Biases, 1e-3);
    }

    [Fact]
    public void TheErrorsAreScikitLearns()
    {
        var table = OutputTable.Diabetes(areTags: false);
        var scored = table with
        {
            X = [.. table.X.Select(x => new[] { 6 * MathF.Round(x[0]), MathF.Round(x[1]) / 2, MathF.Round(x[2]) / 4 })],
        };
        var metrics = _context.Regression.EvaluateMultiOutput(scored.View(_context), scoreColumnName: "Features");
        Compare(
            [.. metrics.PerOutput, metrics.MicroAverage, metrics.MacroAverage],
            "MeanAbsoluteError",
            "RootMeanSquaredError",
            "RSquared"
        );
    }

    [Fact]
    public void TheTagsMetricsAreScikitLearns()
    {
        var table = OutputTable.Diabetes(areTags: true);
        var scored = table with
        {
            X = [.. table.X.Select(x => x.Zip([27, 115, 190], (value, level) => (MathF.Round(value) - level) / 8).ToArray())],
        };
        var metrics = _context.BinaryClassification.EvaluateMultiLabel(scored.View(_context), scoreColumnName: "Features");
        Compare(
            [.. metrics.PerTag, metrics.MicroAverage, metrics.MacroAverage],
            "Precision",
            "Recall",
            "F1Score",
            "AreaUnderRocCurve",
            "AveragePrecision"
        );
        Expect.Close(
            [Known.Metrics["SubsetAccuracy"][0], Known.Metrics["HammingLoss"][0], Known.Metrics["LogLoss"][0]],
            [metrics.SubsetAccuracy, 1 - metrics.MicroAverage.Accuracy, metrics.MicroAverage.LogLoss],
            1e-9
        );
    }

    [Fact]
    public void MetricsLeaveOutWhatIsUndefined()
    {
        var view = new OutputTable(
            true,
            [
                [2, -1],
                [-1, -1],
                [0.5f, -3],
                [float.NaN, 0],
            ],
            [
                [1, 0],
                [0, 0],
                [0, 0],
                [1, 1],
            ]
        ).View(_context);
        var metrics = _context.BinaryClassification.EvaluateMultiLabel(view, scoreColumnName: "Features");
        Assert.Equal(
            (3, 1, 0.5, double.NaN, 1),
            (
                metrics.RowsUsed,
                metrics.RowsSkipped,
                metrics.PerTag[0].Precision,
                metrics.PerTag[1].AreaUnderRocCurve,
                metrics.MacroAverage.AreaUnderRocCurve
            )
        );
        Assert.Equal(1, _context.BinaryClassification.EvaluateMultiLabel(view, scoreColumnName: "Features", threshold: 0.8).SubsetAccuracy);
        Assert.Contains("(macro average)", metrics.ToString());
        Assert.Equal(double.NaN, _context.Regression.EvaluateMultiOutput(view, scoreColumnName: "Features").PerOutput[1].RSquared);
        Expect.Error<ArgumentException>(() => _context.BinaryClassification.EvaluateMultiLabel(view), "'Score' is not in the data");
        Expect.Error<InvalidOperationException>(
            () => _context.Regression.EvaluateMultiOutput(_context.Data.SkipRows(view, 3), scoreColumnName: "Features"),
            "ReplaceMissingValues"
        );
    }

    private static void Compare(object[] found, params string[] names)
    {
        foreach (var name in names)
            Expect.Close(Known.Metrics[name], found.Select(one => (double)one.GetType().GetProperty(name).GetValue(one)), 1e-9);
    }

    private sealed record Answer(string Name, bool AreTags, JsonElement Options, double[] Weights, double[] Biases);

    private sealed record Reference(Answer[] Fits, Dictionary<string, double[]> Metrics);
}
