using Microsoft.ML.Transforms;

namespace ProxSqn.Tests.Explaining;

public class ExplainTests
{
    private static readonly string[] Cities = ["Oslo", "Rome", "St. Gallen"];

    private readonly MLContext _context = new(seed: 1);
    private readonly List<Person> _people;
    private readonly IDataView _data;

    public ExplainTests()
    {
        var random = new Random(1);
        _people =
        [
            .. Enumerable
                .Range(0, 300)
                .Select(i =>
                {
                    var (age, first, years) = (random.Normal(), random.Normal(), 0.5f + i % 4);
                    var z = age - first / 2 + (i % 3 - 1) + random.Normal() / 2;
                    var kind =
                        z < -0.7 ? "low"
                        : z < 0.7 ? "middle"
                        : "high";
                    return new Person(
                        Cities[i % 3],
                        (float)age,
                        [(float)first, 0],
                        years,
                        (float)Math.Round(years * Math.Exp(z / 2)),
                        z > 0,
                        kind
                    );
                }),
        ];
        _data = _context.Data.LoadFromEnumerable(_people);
    }

    public static TheoryData<string> ScalarTrainers => ["ours", "logistic", "exposure", "sdca", "poisson", "lbfgs", "calibrated"];

    [Theory]
    [MemberData(nameof(ScalarTrainers))]
    public void ContributionsAddUpToTheMarginFreshOrLoaded(string trainer)
    {
        var fresh = Featurizer().Append(Trainer(trainer)).Fit(_data);
        var margins = fresh.Scores(_data).Select(score => trainer is "exposure" or "poisson" ? Math.Log(score) : score).ToList();
        string[] names = ["Age", "City", "Features[4]", .. trainer == "exposure" ? ["log(Years)"] : Array.Empty<string>()];
        foreach (var model in new[] { fresh, Reloaded(fresh) })
        {
            var rows = model.Explain(_data).ToList();
            Expect.Close(margins, rows.Select(row => row.Baseline + row.Contributions.Sum(one => one.Value)), 1e-5);
            Expect.Close(margins, rows.Select(row => row.Margin), 1e-5);
            Expect.Close(margins.Average(), rows[0].Baseline, 1e-5);
            Assert.Equal(names, rows[0].Contributions.Select(one => one.Name).Order(StringComparer.Ordinal));
            Assert.All(rows, row => Assert.Equal(row.Contributions.OrderByDescending(one => Math.Abs(one.Value)), row.Contributions));
        }
    }

    [Theory]
    [InlineData("ours")]
    [InlineData("exposure")]
    [InlineData("softmax")]
    public void ALoadedModelHasTheReportsCoefficients(string trainer)
    {
        var model = Featurizer().Append(Trainer(trainer)).Fit(_data);
        var (report, found) = (model.GetTrainingReport(), Reloaded(model).GetCoefficients(_data.Schema));
        Assert.Equal(
            report.Coefficients.OrderBy(weight => weight.Index).ThenBy(weight => weight.ClassIndex).Select(Key),
            found.Where(weight => weight.Name != "log(Years)").Select(Key)
        );
        Assert.Equal(report.Biases, found.Biases);

        static (string, int, int, string, double) Key(Coefficient weight) =>
            (weight.Name, weight.Index, weight.ClassIndex, weight.ClassName, weight.Weight);
    }

    [Theory]
    [InlineData("softmax")]
    [InlineData("stock softmax")]
    [InlineData("stock classes")]
    [InlineData("one versus all")]
    public void ThePredictedClassIsExplainedAgainstTheMeanMargin(string trainer)
    {
        var model = Reloaded(
            Featurizer().Append(Trainer(trainer)).Append(_context.Transforms.Conversion.MapKeyToValue("PredictedLabel")).Fit(_data)
        );
        var (rows, scored, weights) = (model.Explain(_data).ToList(), model.Transform(_data), model.GetCoefficients(_data.Schema));
        Assert.Equal(scored.GetColumn<string>("PredictedLabel"), rows.Select(row => row.ClassName));
        foreach (var (row, x) in rows.Zip(scored.GetColumn<float[]>("Features")))
        {
            var margins = weights
                .Biases.Select((bias, k) => bias + weights.Where(one => one.ClassIndex == k).Sum(one => one.Weight * x[one.Index]))
                .ToList();
            Expect.Close(margins[row.ClassIndex] - margins.Average(), row.Baseline + row.Contributions.Sum(one => one.Value), 1e-9);
        }
    }

    [Theory]
    [InlineData(OneHotEncodingEstimator.OutputKind.Indicator)]
    [InlineData(OneHotEncodingEstimator.OutputKind.Bag)]
    public void ALonePredictorSeesOneHotColumnsToo(OneHotEncodingEstimator.OutputKind kind)
    {
        var featurized = Featurizer(kind).Fit(_data).Transform(_data);
        var model = Trainer("ours").Fit(featurized);
        Assert.Contains("City", Reloaded(model, featurized).Explain(featurized).First().Contributions.Select(one => one.Name));
        Assert.Contains("City.Oslo", model.GetCoefficients(featurized.Schema).Select(weight => weight.Name));
        Expect.Error<ArgumentException>(() => model.Explain(_data), "'Features'", "whole fitted pipeline");
    }

    [Fact]
    public void RowsAreReadOnlyWhenAskedForAndTheAverageOnce()
    {
        var (table, reads) = (Table.Random(LossKind.Squared, 1, 100, 40) with { IsSparse = true }, 0);
        var model = _context.Regression.Trainers.ProxSqn(l1Regularization: 0.3).Fit(table.View(_context));
        var explanations = model.Explain(table.View(_context, _ => reads++));
        Assert.Equal(0, reads);
        var third = explanations.ElementAt(2);
        Assert.Equal(103, reads);
        var alone = Assert.Single(explanations.For((table with { IsSparse = false }).Slice(2, 1).View(_context)));
        Assert.Equal(103, reads);
        Assert.Equal(third.Contributions, alone.Contributions);
        Assert.Equal(model.GetTrainingReport().Coefficients.Count, third.Contributions.Count);
    }

    [Fact]
    public void AMissingValueSpoilsOnlyItsOwnContribution()
    {
        var model = Featurizer().Append(Trainer("ours")).Fit(_data);
        _people[0] = _people[0] with { Age = float.NaN };
        var rows = model.Explain(_data).ToList();
        Assert.Equal(("Age", double.NaN), (rows[0].Contributions[0].Name, rows[0].Contributions[0].Value));
        Assert.All(rows.Skip(1), row => Assert.True(double.IsFinite(row.Margin)));

        var nobody = model.Explain(_context.Data.LoadFromEnumerable(new List<Person>()));
        Assert.Empty(nobody);
        Expect.Error<InvalidOperationException>(() => _ = nobody.For(_data).First(), "no average row");
    }

    [Fact]
    public void AModelThatIsNotLinearSaysSo()
    {
        var bayes = Featurizer().Append(_context.MulticlassClassification.Trainers.NaiveBayes("Class")).Fit(_data);
        Expect.Error<InvalidOperationException>(() => bayes.Explain(_data), "not linear", "NaiveBayes");
        Expect.Error<InvalidOperationException>(() => Featurizer().Fit(_data).GetCoefficients(_data.Schema), "not linear", "no predictor");
    }

    [Fact]
    public void ItPrintsTheLargestAndSumsTheRest()
    {
        var table = Table.Random(LossKind.Squared, 1, 100, 20) with { Names = [.. Enumerable.Range(0, 20).Select(j => $"x\n{j}")] };
        var view = table.View(_context);
        var lines = _context.Regression.Trainers.ProxSqn(l1Regularization: 0).Fit(view).Explain(view).First().ToString().Split('\n');
        Assert.Equal(17, lines.Length);
        Assert.StartsWith(@"  x\u000A", lines[1]);
        Assert.StartsWith("  (6 others)", lines[^2]);
    }

    private EstimatorChain<ColumnConcatenatingTransformer> Featurizer(
        OneHotEncodingEstimator.OutputKind kind = OneHotEncodingEstimator.OutputKind.Indicator
    ) =>
        _context
            .Transforms.Categorical.OneHotEncoding("City", outputKind: kind)
            .Append(_context.Transforms.Conversion.MapValueToKey("Class"))
            .Append(_context.Transforms.Concatenate("Features", "City", "Age", "Plain"));

    private IEstimator<ITransformer> Trainer(string name)
    {
        var (regression, binary, classes) = (
            _context.Regression.Trainers,
            _context.BinaryClassification.Trainers,
            _context.MulticlassClassification.Trainers
        );
        return name switch
        {
            "ours" => regression.ProxSqn("Count", l1Regularization: 0.01),
            "logistic" => binary.ProxSqnLogisticRegression("IsHigh", l1Regularization: 0.01),
            "exposure" => regression.ProxSqnPoissonRegression("Count", l1Regularization: 0.01).WithExposure("Years"),
            "softmax" => classes.ProxSqnMaximumEntropy("Class", l1Regularization: 0.01),
            "sdca" => regression.Sdca("Count", l1Regularization: 0, l2Regularization: 0.1f, maximumNumberOfIterations: 5),
            "poisson" => regression.LbfgsPoissonRegression("Count"),
            "lbfgs" => binary.LbfgsLogisticRegression("IsHigh"),
            "calibrated" => binary.AveragedPerceptron("IsHigh").Append(_context.BinaryClassification.Calibrators.Platt("IsHigh")),
            "stock softmax" => classes.LbfgsMaximumEntropy("Class"),
            "stock classes" => classes.SdcaNonCalibrated("Class", maximumNumberOfIterations: 5),
            _ => classes.OneVersusAll(binary.AveragedPerceptron("Class"), "Class"),
        };
    }

    private ITransformer Reloaded(ITransformer model, IDataView? input = null)
    {
        using var file = new MemoryStream();
        _context.Model.Save(model, (input ?? _data).Schema, file);
        return _context.Model.Load(file, out _);
    }

    private sealed record Person(
        string City,
        float Age,
        [property: VectorType(2)] float[] Plain,
        float Years,
        float Count,
        bool IsHigh,
        string Class
    );
}
