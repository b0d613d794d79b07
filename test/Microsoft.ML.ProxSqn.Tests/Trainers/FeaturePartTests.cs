using OutputKind = Microsoft.ML.Transforms.OneHotEncodingEstimator.OutputKind;

namespace ProxSqn.Tests.Trainers;

/// <summary>Rules and groups find columns that the feature vector's own schema says nothing of.</summary>
public class FeaturePartTests
{
    private readonly MLContext _context = new(seed: 1);

    private TransformsCatalog Transforms => _context.Transforms;

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ARuleNamesOneOfTwoArraysOfTheSameSize(bool isCarriedFurther)
    {
        IEstimator<ITransformer> pipeline = Transforms.Concatenate("Features", "Age", "Noise", "Spline");
        if (isCarriedFurther)
        {
            pipeline = pipeline
                .Append(Transforms.SelectColumns("Features", "Label"))
                .AppendCacheCheckpoint(_context)
                .Append(Transforms.ReplaceMissingValues("Features"))
                .Append(Transforms.NormalizeMeanVariance("Features"));
        }
        var named = Report(
            pipeline,
            new FeatureRule { Name = "Spline", IsGroup = true },
            new FeatureRule { Name = "Noise", Exclude = true }
        );
        var counted = Report(
            pipeline,
            new FeatureRule
            {
                Index = 4,
                Count = 3,
                IsGroup = true,
            },
            new FeatureRule
            {
                Index = 1,
                Count = 3,
                Exclude = true,
            }
        );
        Assert.Equal(["Spline"], named.KeptGroups);
        Assert.Equal(counted.Weights(), named.Weights());
    }

    [Theory]
    [InlineData("Inner", 1, 2, 3, 4)]
    [InlineData("Inner.Spline", 2, 3, 4)]
    public void NestedColumnsAreNamedWithDots(string name, params int[] slots)
    {
        var pipeline = Transforms.Concatenate("Inner", "Age", "Spline").Append(Transforms.Concatenate("Features", "Label", "Inner"));
        var report = Report(
            pipeline,
            new FeatureRule
            {
                Name = name,
                LowerBound = 7,
                UpperBound = 7,
            }
        );
        Assert.Equal(slots, report.Coefficients.Where(weight => weight.Weight == 7).Select(weight => weight.Index).Order());
    }

    [Fact]
    public void ARuleNamesAnArrayUnderAnExposure()
    {
        var options = new ProxSqnPoissonRegressionTrainer.Options
        {
            L1Regularization = 0.01,
            FeatureRules = [new() { Name = "Spline", IsGroup = true }],
        };
        var trainer = _context.Regression.Trainers.ProxSqnPoissonRegression(options).WithExposure("Age");
        Assert.Equal(
            ["Spline"],
            Transforms.Concatenate("Features", "Noise", "Spline").Append(trainer).Fit(Rows()).GetTrainingReport().KeptGroups
        );
    }

    [Fact]
    public void WhereTheTrailEndsTheErrorGivesARuleThatWorks()
    {
        using var folder = new TemporaryFolder();
        using (var file = File.Create(folder["rows.idv"]))
            _context.Data.SaveAsBinary(Transforms.Concatenate("Features", "Age", "Spline").Fit(Rows()).Transform(Rows()), file);
        var stored = _context.Data.LoadFromBinary(folder["rows.idv"]);
        Expect.Error<ArgumentException>(() => Trainer(new FeatureRule { Name = "Spline" }).Fit(stored), "new() { Index = 1, Count = 3 }");
        var model = Trainer(
                new FeatureRule
                {
                    Index = 1,
                    Count = 3,
                    IsGroup = true,
                }
            )
            .Fit(stored);
        Assert.Equal(["Features[1-3]"], model.GetTrainingReport().KeptGroups);
    }

    [Fact]
    public void ATransformThatMixesSlotsEndsTheTrail()
    {
        var pipeline = Transforms.Concatenate("Features", "Noise", "Spline").Append(Transforms.ApproximatedKernelMap("Features", rank: 6));
        Expect.Error<ArgumentException>(() => Report(pipeline, new FeatureRule { Name = "Spline" }), "an Index and a Count");
    }

    [Theory]
    [InlineData("City", OutputKind.Bag, false)]
    [InlineData("City", OutputKind.Binary, false)]
    [InlineData("City", OutputKind.Indicator, true)]
    [InlineData("Tags", OutputKind.Bag, false)]
    public void EveryEncodingOfACategoryIsAGroup(string column, OutputKind kind, bool isNormalized)
    {
        IEstimator<ITransformer> encoding = Transforms.Categorical.OneHotEncoding(column, outputKind: kind);
        var report = (isNormalized ? encoding.Append(Transforms.NormalizeMeanVariance(column)) : encoding)
            .Append(Transforms.Categorical.OneHotEncoding("Pet"))
            .Append(Transforms.Concatenate("Features", "Age", column, "Pet"))
            .Append(
                _context.Regression.Trainers.ProxSqn(
                    new ProxSqnRegressionTrainer.Options { L1Regularization = 0.01, GroupCategories = true }
                )
            )
            .Fit(Rows())
            .GetTrainingReport();
        Assert.Equal(new[] { column, "Pet" }.Order(), report.KeptGroups.Order());
    }

    [Fact]
    public void AListOfTagsIsRefusedWithACureThatWorksAtEachStep()
    {
        const string Bag = "OneHotEncodingEstimator.OutputKind.Bag";
        Expect.Error<ArgumentException>(() => Report(Transforms.CopyColumns("Features", "Tags")), Bag);
        Expect.Error<ArgumentException>(() => Report(Transforms.Categorical.OneHotEncoding("Features", "Tags")), Bag);
        Assert.Equal(3, Report(Transforms.Categorical.OneHotEncoding("Features", "Tags", OutputKind.Bag)).FeatureCount);

        var keys = Transforms.Conversion.MapValueToKey("Features", "Tags");
        Expect.Error<ArgumentException>(() => Report(keys), "MapKeyToVector(\"Features\", outputCountVector: true)");
        Assert.Equal(3, Report(keys.Append(Transforms.Conversion.MapKeyToVector("Features", outputCountVector: true))).FeatureCount);
    }

    private TrainingReport Report(IEstimator<ITransformer> features, params FeatureRule[] rules) =>
        features.Append(Trainer(rules)).Fit(Rows()).GetTrainingReport();

    private ProxSqnRegressionTrainer Trainer(params FeatureRule[] rules) =>
        _context.Regression.Trainers.ProxSqn(new ProxSqnRegressionTrainer.Options { L1Regularization = 0.01, FeatureRules = rules });

    private IDataView Rows()
    {
        var random = new Random(1);
        float[] Three() => [random.NextSingle(), random.NextSingle(), random.NextSingle()];
        string[] tags = ["new", "used", "rare"];
        var rows = Enumerable
            .Range(0, 120)
            .Select(i => new Row($"c{i % 3}", $"p{i % 4}", tags[..(1 + i % 3)], 1 + random.NextSingle(), Three(), Three(), i % 3 + i % 4))
            .Select(row => row with { Label = row.Label + 4 * row.Spline[0] });
        return _context.Data.LoadFromEnumerable(rows.ToList());
    }

    private sealed record Row(
        string City,
        string Pet,
        string[] Tags,
        float Age,
        [property: VectorType(3)] float[] Noise,
        [property: VectorType(3)] float[] Spline,
        float Label
    );
}
