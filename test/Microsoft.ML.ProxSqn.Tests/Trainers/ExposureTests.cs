using System.Globalization;
using Microsoft.ML.OnnxRuntime;
using Microsoft.ML.OnnxRuntime.Tensors;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Trainers;

/// <summary>
/// With one indicator and no penalty, each group's rate has a closed form: Σ y·t^(1−p) / Σ t^(2−p) for labels y, exposures t and
/// Tweedie power p. For Poisson that is the group's claims over its years.
/// </summary>
public class ExposureTests
{
    private static readonly Policy[] Policies =
    [
        .. Enumerable.Range(0, 60).Select(i => new Policy(1 + i % 7, [i % 2], (1 + i % 7) * (1 + 2 * (i % 2)) + i % 3)),
    ];

    private readonly MLContext _context = new(seed: 1);

    [Theory]
    [InlineData(1)]
    [InlineData(1.5)]
    [InlineData(2)]
    public void ScoresAndMetricsAreThoseOfTheClosedForm(double power)
    {
        var (data, expected) = (View(Policies), Expected(power));
        var model = (power == 1 ? Poisson() : Tweedie(power)).Fit(data);
        Assert.True(model.GetTrainingReport() is { Converged: true, RowsUsed: 60, Warnings: [] });
        Assert.Contains("Exposure: these weights give the rate for one unit of 'Years'", model.GetTrainingReport().ToString());
        AssertScores(expected, model, data);
        Expect.Close(
            Policies.Zip(expected, (policy, score) => Math.Pow(policy.Label - score, 2)).Average(),
            _context.Regression.Evaluate(model.Transform(data)).MeanSquaredError,
            1e-4
        );
        Assert.All(_context.Regression.CrossValidate(data, Poisson(), 3), fold => Assert.InRange(fold.Metrics.RSquared, 0.9, 1));
    }

    [Fact]
    public void AMonthCostsATwelfthOfAYear()
    {
        using var engine = _context.Model.CreatePredictionEngine<Policy, Prediction>(Poisson().Fit(View(Policies)));
        double For(float years) => engine.Predict(new Policy(years, [0], 0)).Score;
        var year = Expected(1)[0];
        Expect.Close([year, year / 12], [For(1), For(1 / 12f)], 1e-4);
        Assert.Equal([0, double.NaN, double.NaN, double.PositiveInfinity], [For(0), For(float.NaN), For(-1), For(float.PositiveInfinity)]);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void PermutationImportanceJudgesTheCountsUnderTheFeaturesOwnNames(bool isLoaded)
    {
        var rates = Table.Real(LossKind.Poisson);
        var table = rates with { Y = [.. rates.Y.Zip(rates.Weights, (rate, years) => rate * years)] };
        var data = table.View(_context, y => (float)y);
        ITransformer model = Poisson("Weight", options => options.L1Regularization = 20).Fit(data);
        var kept = model.GetTrainingReport().Coefficients.Select(weight => weight.Name).ToList();
        if (isLoaded)
        {
            using var file = new MemoryStream();
            _context.Model.Save(model, data.Schema, file);
            model = _context.Model.Load(file, out _);
        }

        var scored = model.Transform(data);
        var importance = _context.Regression.PermutationFeatureImportance(model, scored, permutationCount: 10);
        Assert.InRange(kept.Count, 2, 8);
        Assert.Equal(
            kept.Append("log(Weight)").Order(),
            importance.Where(pair => pair.Value.RSquared.Mean != 0).Select(pair => pair.Key).Order()
        );

        var (slot, random) = (Array.IndexOf(table.Names, kept[0]), new Random(1));
        var shuffledRSquared = Enumerable
            .Range(0, 10)
            .Average(_ =>
            {
                var values = Array.ConvertAll(table.X, row => row[slot]);
                random.Shuffle(values);
                var shuffled = table with
                {
                    X = [.. table.X.Select((row, i) => (float[])[.. row[..slot], values[i], .. row[(slot + 1)..]])],
                };
                return _context.Regression.Evaluate(model.Transform(shuffled.View(_context, y => (float)y))).RSquared;
            });
        Expect.Close(shuffledRSquared - _context.Regression.Evaluate(scored).RSquared, importance[kept[0]].RSquared.Mean, 0.2, unit: 0);
    }

    [Theory]
    [InlineData(1, DataKind.Single)]
    [InlineData(1.5, DataKind.Double)]
    [InlineData(1, DataKind.Boolean)]
    public void OnnxRuntimeGivesTheSameScoresForAWholePipeline(double power, DataKind kind)
    {
        var model = _context
            .Transforms.NormalizeMeanVariance("Features")
            .Append(_context.Transforms.Conversion.ConvertType("Years", outputKind: kind))
            .Append(power == 1 ? Poisson() : Tweedie(power))
            .Fit(View(Policies));
        Policy[] rows = [new(0, [1], 0), new(0.25f, [0], 0), new(1e6f, [1], 0), .. Policies[..4]];
        using var onnx = new MemoryStream();
        _context.Model.ConvertToOnnx(model, View(rows), onnx);
        using var session = new InferenceSession(onnx.ToArray());
        var scores = Array.ConvertAll(
            rows,
            row =>
            {
                using var outputs = session.Run([Input("Years", row.Years), Input("Features", row.Features[0]), Input("Label", 0)]);
                return (double)outputs.Single(output => output.Name == "Score.output").AsEnumerable<float>().Single();
            }
        );
        Assert.Equal(0, scores[0]);
        AssertScores(scores, model, View(rows));

        static NamedOnnxValue Input(string name, float value) =>
            NamedOnnxValue.CreateFromTensor(name, new DenseTensor<float>(new[] { value }, [1, 1]));
    }

    [Fact]
    public void SparseRowsAndSparseWeightsScoreTheRateTimesTheExposure()
    {
        var table = Table.Random(LossKind.Poisson, 1, 200, 40) with
        {
            IsSparse = true,
            Weights = [.. Enumerable.Range(0, 200).Select(i => 1.0 + i % 3)],
        };
        var data = table.View(_context);
        var model = Poisson("Weight", options => (options.L1Regularization, options.RelativeL1Regularization) = (null, 0.5)).Fit(data);
        var report = model.GetTrainingReport();
        Assert.InRange(report.Coefficients.Count, 1, 19);
        AssertScores(
            [
                .. table.X.Select(
                    (row, i) =>
                        table.Weights[i] * Math.Exp(report.Biases[0] + report.Coefficients.Sum(kept => kept.Weight * row[kept.Index]))
                ),
            ],
            model,
            data
        );
    }

    [Fact]
    public void EveryNumericTypeTrainsAndScoresInAProcessWithMLNetAlone()
    {
        using var folder = new TemporaryFolder();
        var kinds = Enum.GetValues<DataKind>().Where(kind => kind <= DataKind.Double).ToList();
        Assert.Equal(10, kinds.Count);
        var expected = kinds.ConvertAll(kind =>
        {
            var data = ConvertYears(ViewOfTextYears(), kind);
            var model = Poisson().Fit(data);
            AssertScores(Expected(1), model, data);
            _context.Model.Save(model, data.Schema, folder[$"{kind}.zip"]);
            using var file = File.Create(folder[$"{kind}.idv"]);
            _context.Data.SaveAsBinary(data, file);
            return string.Join(' ', model.Scores(data).Select(score => score.ToString("R", CultureInfo.InvariantCulture)));
        });
        Assert.Equal(expected, Outside.Dotnet("StockScorer", [.. kinds.Select(kind => folder[$"{kind}"])]));
    }

    [Fact]
    public void RowsWithoutExposureAreSkipped()
    {
        var model = Poisson().Fit(View([new(0, [1], 500), new(float.NaN, [0], 500), .. Policies]));
        Assert.True(model.GetTrainingReport() is { RowsUsed: 60, RowsSkipped: 2 });
        AssertScores(Expected(1), model, View(Policies));
    }

    [Theory]
    [InlineData("log(Years)", "FeaturesWithExposure")]
    [InlineData("FeaturesWithExposure", "FeaturesWithExposure_")]
    public void NoColumnIsReplacedWhateverItIsCalled(string label, string features)
    {
        var pipeline = _context.Transforms.CopyColumns(label, "Label").Append(Poisson(set: options => options.LabelColumnName = label));
        var (data, promise) = (View(Policies), new Promise());
        var model = pipeline.Append(promise).Fit(data);
        var scored = model.Transform(data);
        AssertScores(Expected(1), model, data);
        Assert.True(model.GetTrainingReport().Converged);
        Assert.Equal(Policies.Select(policy => policy.Label), scored.GetColumn<float>(label));

        var columns = scored.Schema.Where(column => !column.IsHidden).ToList();
        Assert.Equal(["Years", "Features", "Label", label, features, "Score"], columns.Select(column => column.Name));
        Assert.Equal(
            columns.Select(column => (column.Name, column.Annotations.Schema.Count)),
            promise.Shape.Select(column => (column.Name, column.Annotations.Count))
        );
        Assert.Equal(columns[^1].Type, promise.Shape[^1].ItemType);
    }

    [Fact]
    public void TheExposureMayAlsoBeTheWeight()
    {
        var rows = Policies.Where(policy => policy.Features[0] == 0).ToList();
        var model = Poisson(set: options => options.ExampleWeightColumnName = "Years").Fit(View(Policies));
        Expect.Close(
            rows.Sum(row => row.Years * row.Label) / rows.Sum(row => row.Years * row.Years),
            model.Scores(View(Policies))[0],
            1e-4
        );
    }

    [Theory]
    [InlineData(-0.5f, "holds -0.5 in row 61", "negative")]
    [InlineData(1e-44f, "in row 61", "Rescale")]
    public void AnImpossibleExposureIsNamedWithItsRow(float years, string place, string cure) =>
        Expect.Error<ArgumentException>(
            () => Poisson().Fit(View([.. Policies, new(years, [0], 1)])),
            "exposure column 'Years'",
            place,
            cure
        );

    [Theory]
    [InlineData("Yaers", "The nearest name is 'Years'")]
    [InlineData("Years", "ConvertType")]
    [InlineData("Features", "one number a row")]
    public void AWrongColumnIsNamedInAPipelineAndAlone(string name, string cure)
    {
        var pipeline = _context.Transforms.CopyColumns("Copy", "Label").Append(Poisson(name));
        foreach (var estimator in (IEstimator<ITransformer>[])[pipeline, Poisson(name)])
            Expect.Error<ArgumentOutOfRangeException>(() => estimator.Fit(ViewOfTextYears()), $"exposure column '{name}'", cure);
    }

    [Fact]
    public void AnOffsetAsWellIsRefused() =>
        Expect.Error<InvalidOperationException>(
            () => Poisson(set: options => options.OffsetColumnName = "Log"),
            "OffsetColumnName is 'Log'"
        );

    private static double[] Expected(double power) =>
        Array.ConvertAll(
            Policies,
            policy =>
            {
                var group = Policies.Where(other => other.Features[0] == policy.Features[0]).ToList();
                return policy.Years
                    * group.Sum(row => row.Label * Math.Pow(row.Years, 1 - power))
                    / group.Sum(row => Math.Pow(row.Years, 2 - power));
            }
        );

    private static void AssertScores(double[] expected, ITransformer model, IDataView data) =>
        Expect.Close(expected, model.Scores(data).Select(score => (double)score), 1e-4);

    private IEstimator<ITransformer> Poisson(string exposure = "Years", Action<ProxSqnOptionsBase>? set = null)
    {
        var options = new ProxSqnPoissonRegressionTrainer.Options { L1Regularization = 0, Tolerance = 1e-10 };
        set?.Invoke(options);
        return _context.Regression.Trainers.ProxSqnPoissonRegression(options).WithExposure(exposure);
    }

    private IEstimator<ITransformer> Tweedie(double power)
    {
        var options = new ProxSqnTweedieRegressionTrainer.Options
        {
            L1Regularization = 0,
            Tolerance = 1e-10,
            Power = power,
        };
        return _context.Regression.Trainers.ProxSqnTweedieRegression(options).WithExposure("Years");
    }

    private IDataView View(Policy[] policies) => _context.Data.LoadFromEnumerable(policies);

    private IDataView ViewOfTextYears() => ConvertYears(View(Policies), DataKind.String);

    private IDataView ConvertYears(IDataView data, DataKind kind) =>
        _context.Transforms.Conversion.ConvertType("Years", outputKind: kind).Fit(data).Transform(data);

    private sealed record Policy(float Years, [property: VectorType(1)] float[] Features, float Label);

    private sealed class Prediction
    {
        public float Score { get; set; }
    }

    /// <summary>Keeps the schema that the estimators before it promise.</summary>
    private sealed class Promise : IEstimator<ITransformer>
    {
        public SchemaShape Shape { get; private set; }

        public SchemaShape GetOutputSchema(SchemaShape inputSchema) => Shape = inputSchema;

        public ITransformer Fit(IDataView input) => new TransformerChain<ITransformer>();
    }
}
