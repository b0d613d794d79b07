namespace ProxSqn.Tests.Trainers;

public class InputTests
{
    private readonly MLContext _context = new(seed: 1);

    public static TheoryData<string, object> BadOptions =>
        new()
        {
            { "L1Regularization", -1.0 },
            { "L1Regularization", double.NaN },
            { "RelativeL1Regularization", -0.1 },
            { "L2Regularization", double.PositiveInfinity },
            { "L1Ratio", 0.0 },
            { "Tolerance", 0.0 },
            { "MaximumNumberOfIterations", 0 },
            { "NumberOfFolds", 1 },
            { "MaximumNumberOfFeatures", -1 },
            { "BatchSize", 0 },
            { "HessianBatchSize", -1 },
            { "StepsPerStage", 0 },
            { "CurvatureInterval", 0 },
            { "StepSize", 0.0 },
            { "DiagonalShrinkage", 1.0 },
            { "NumberOfThreads", 0 },
            { "MaximumMemoryInBytes", 0L },
            { "Curvature", (CurvatureKind)9 },
            { "PenaltySelection", (PenaltySelection)9 },
            { "LabelColumnName", "" },
            { "SpillFolder", " " },
            { "HuberDelta", 0.0 },
            { "Power", 2.5 },
            { "PositiveInstanceWeight", 0.0 },
            { "OffsetColumnName", "Offset" },
        };

    [Theory]
    [MemberData(nameof(BadOptions))]
    public void ABadOptionIsNamedWhenTheTrainerIsMade(string name, object value)
    {
        var options = Fitting.Options(
            name switch
            {
                "Power" => LossKind.Tweedie,
                "PositiveInstanceWeight" => LossKind.Hinge,
                "OffsetColumnName" => LossKind.Softmax,
                _ => LossKind.Squared,
            }
        );
        options.GetType().GetProperty(name).SetValue(options, value);
        Expect.Error<ArgumentException>(() => _context.Trainer(options), name);
    }

    [Fact]
    public void OptionsThatContradictEachOtherAreRefused()
    {
        var table = Table.Real(LossKind.Squared);
        Expect.Error<ArgumentException>(
            () => table.Fit(options => (options.L1Regularization, options.RelativeL1Regularization) = (1, 0.1)),
            "both set l1"
        );
        Expect.Error<ArgumentException>(() => table.Fit(options => (options.L2Regularization, options.L1Ratio) = (1, 0.1)), "both set l2");
        Expect.Error<ArgumentException>(
            () => table.Fit(options => (options.L1Regularization, options.MaximumNumberOfFeatures) = (1, 3)),
            "MaximumNumberOfFeatures"
        );
        Expect.Error<ArgumentException>(
            () =>
                table.Fit(options =>
                    (options.FeatureRules, options.MaximumNumberOfFeatures) = (
                        [
                            new()
                            {
                                Index = 0,
                                Count = 4,
                                PenaltyFactor = 0,
                            },
                        ],
                        3
                    )
                ),
            "keep 4"
        );
        Expect.Error<ArgumentException>(
            () =>
                table.Fit(options =>
                    (options.FeatureRules, options.EnforceNonNegativity) = ([new() { Name = "Age", UpperBound = -1 }], true)
                ),
            "'Age'"
        );
    }

    [Fact]
    public void OptionsAreCopied()
    {
        var options = new ProxSqnRegressionTrainer.Options
        {
            L1Regularization = 1,
            FeatureRules = [new() { Name = "Bmi", Exclude = true }],
        };
        var trainer = _context.Regression.Trainers.ProxSqn(options);
        (options.L1Regularization, options.FeatureRules[0].Exclude) = (50, false);
        var report = trainer.Fit(Table.Real(LossKind.Squared).View(_context)).GetTrainingReport();
        Assert.Equal((1, 0), (report.L1Regularization, report.Weights()[2]));
    }

    [Fact]
    public void RulesMatchNamesAndPrefixesAndLaterOnesOverride()
    {
        var table = Table.Random(LossKind.Squared, 1, 300, 5) with { Names = ["City.Oslo", "City.Rome", "Cityscape", "Age", ""] };
        var report = table.Solve(options =>
            (options.L1Regularization, options.FeatureRules) = (
                1e3,
                [
                    new() { Name = "City", PenaltyFactor = 0 },
                    new() { Name = "City.Rome", PenaltyFactor = 1 },
                    new() { Index = 4, LowerBound = 0.1 },
                ]
            )
        );
        Assert.Equal(["City.Oslo", "Features[4]"], report.Coefficients.Select(coefficient => coefficient.Name).Order());
        Assert.InRange(report.Weights()[4], 0.1, 0.1000001);
        Expect.Error<ArgumentException>(
            () => table.Fit(options => options.FeatureRules = [new() { Name = "Aeg" }]),
            "'Aeg'",
            "Did you mean 'Age'"
        );
        Expect.Error<ArgumentException>(() => table.Fit(options => options.FeatureRules = [new() { Index = 3, Count = 3 }]), "0 to 4");
        Expect.Error<ArgumentException>(() => table.Fit(options => options.FeatureRules = [new()]), "FeatureRules[0]");
    }

    [Fact]
    public void PositiveInstanceWeightIsARowWeight()
    {
        var table = Table.Real(LossKind.Logistic);
        var byRows = (table with { Weights = [.. table.Y.Select(y => 1 + 3 * y)] }).Solve(options =>
            options.ExampleWeightColumnName = "Weight"
        );
        Assert.Equal(byRows.Weights(), table.Solve(options => ((ProxSqnBinaryOptionsBase)options).PositiveInstanceWeight = 4).Weights());
    }

    [Theory]
    [InlineData(DataKind.SByte)]
    [InlineData(DataKind.Byte)]
    [InlineData(DataKind.Int16)]
    [InlineData(DataKind.UInt16)]
    [InlineData(DataKind.Int32)]
    [InlineData(DataKind.UInt32)]
    [InlineData(DataKind.Int64)]
    [InlineData(DataKind.UInt64)]
    [InlineData(DataKind.Single)]
    [InlineData(DataKind.Double)]
    public void LabelsAndWeightsOfAnyNumericTypeGiveTheSameModel(DataKind kind)
    {
        var table = Table.Real(LossKind.Logistic);
        var model = _context
            .Transforms.Conversion.ConvertType([new("Label"), new InputOutputColumnPair("Weight")], DataKind.String)
            .Append(_context.Transforms.Conversion.ConvertType([new("Label"), new InputOutputColumnPair("Weight")], kind))
            .Append(
                _context.BinaryClassification.Trainers.ProxSqnLogisticRegression(exampleWeightColumnName: "Weight", l1Regularization: 0.01)
            )
            .Fit(table.View(_context, y => y));
        Assert.Equal(
            table.Solve(options => (options.ExampleWeightColumnName, options.L1Regularization) = ("Weight", 0.01)).Weights(),
            model.GetTrainingReport().Weights()
        );
    }

    [Fact]
    public void NumericClassesComeBackAsThemselvesFromASavedModel()
    {
        var table = Table.Real(LossKind.Softmax);
        var data = table.View(_context, y => 2030 - 7 * (int)y);
        var model = _context
            .MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 1e-3)
            .Append(_context.Transforms.Conversion.MapKeyToValue("PredictedLabel"))
            .Fit(data);
        using var zip = new MemoryStream();
        _context.Model.Save(model, data.Schema, zip);
        Assert.Equal(data.GetColumn<int>("Label"), _context.Model.Load(zip, out _).Transform(data).GetColumn<int>("PredictedLabel"));
        Expect.Error<ArgumentException>(
            () => _context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy().Fit(table.View(_context, y => y + 0.5)),
            "'Label'",
            "0.5"
        );
    }

    [Theory]
    [InlineData(LossKind.Squared, "Lable", "Vector", "nearest name is 'Label'")]
    [InlineData(LossKind.Squared, "Label", "Doubles", "ConvertType(\"Doubles\", outputKind: DataKind.Single)")]
    [InlineData(LossKind.Squared, "Label", "Scalar", "Concatenate(\"Scalar\", \"Scalar\")")]
    [InlineData(LossKind.Squared, "Label", "Ragged", "[VectorType(size)]")]
    [InlineData(LossKind.Squared, "Label", "Text", "FeaturizeText(\"Text\")")]
    [InlineData(LossKind.Squared, "Vector", "Vector", "one number a row")]
    [InlineData(LossKind.Logistic, "Text", "Vector", "MapValue(\"Text\"")]
    [InlineData(LossKind.Softmax, "Text", "Vector", "MapValueToKey(\"Text\")")]
    public void AWrongSchemaFailsWithItsCureBeforeAnyRowIsRead(LossKind loss, string label, string features, string cure)
    {
        var data = _context.Data.LoadFromEnumerable(Enumerable.Range(0, 1).Select<int, Mixed>(_ => throw new IOException("read")));
        var trainer = _context.Trainer(
            Fitting.Options(loss, options => (options.LabelColumnName, options.FeatureColumnName) = (label, features))
        );
        Expect.Error<ArgumentOutOfRangeException>(() => trainer.Fit(data), cure);
        Expect.Error<ArgumentOutOfRangeException>(
            () => _context.Transforms.NormalizeMinMax("Other", "Scalar").Append(trainer).Fit(data),
            cure
        );
    }

    [Fact]
    public void TheCuresForFeaturesWork()
    {
        var data = _context.Data.LoadFromEnumerable(Enumerable.Range(0, 30).Select(i => new Mixed(3 * i, [], [i, 1], i, [], "")).ToList());
        IEstimator<ITransformer> Trainer(string column) => _context.Regression.Trainers.ProxSqn(featureColumnName: column);
        Expect.Close(
            3,
            _context
                .Transforms.Conversion.ConvertType("Doubles", outputKind: DataKind.Single)
                .Append(Trainer("Doubles"))
                .Fit(data)
                .GetTrainingReport()
                .Weights()[0],
            1e-3
        );
        Expect.Close(
            3,
            _context.Transforms.Concatenate("Scalar", "Scalar").Append(Trainer("Scalar")).Fit(data).GetTrainingReport().Weights()[0],
            1e-3
        );
    }

    [Theory]
    [InlineData(LossKind.Poisson, -2, "0 or more")]
    [InlineData(LossKind.Gamma, 0, "above 0")]
    [InlineData(LossKind.Logistic, -1, "0 or 1")]
    [InlineData(LossKind.Hinge, 2, "0 or 1")]
    [InlineData(LossKind.Squared, 1e300, "Rescale")]
    public void ALabelOutsideTheDomainIsRefusedWithItsRow(LossKind loss, double label, string phrase) =>
        Expect.Error<ArgumentException>(
            () =>
                _context
                    .Trainer(Fitting.Options(loss))
                    .Fit(
                        new Table(
                            loss,
                            [
                                [1],
                                [2],
                                [3],
                            ],
                            [1, label, 1]
                        ).View(_context, y => y)
                    ),
            "'Label'",
            "row 2",
            phrase
        );

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void UnusableRowsAreSkippedCountedAndWarnedOfOnce(bool sparse)
    {
        var table = Table.Random(LossKind.Squared, 2, 5000, 7) with { IsSparse = sparse };
        (table.X[0][3], table.X[2047][0], table.X[4999][6]) = (float.NaN, float.PositiveInfinity, float.NaN);
        (table.Y[5], table.Weights[6], table.Weights[7], table.Offsets[8]) = (double.NaN, 0, -1, double.NegativeInfinity);
        static void Set(ProxSqnOptionsBase options) => (options.ExampleWeightColumnName, options.OffsetColumnName) = ("Weight", "Offset");
        var report = table.Solve(Set);
        Assert.Equal((4993, 7), (report.RowsUsed, report.RowsSkipped));
        Assert.Contains("Skipped 7", Assert.Single(report.Warnings));
        Expect.SameOptimum(table.Pick(Enumerable.Range(0, 5000).Except([0, 2047, 4999, 5, 6, 7, 8])).Solve(Set), report);
    }

    [Fact]
    public void AnExposureInPlaceOfItsLogarithmIsRefused() =>
        Expect.Error<ArgumentException>(
            () =>
                (
                    new Table(
                        LossKind.Poisson,
                        [
                            [1],
                            [2],
                        ],
                        [1, 2]
                    ) with
                    {
                        Offsets = [30, 365],
                    }
                ).Fit(options => options.OffsetColumnName = "Offset"),
            "'Offset'",
            "365",
            "logarithm"
        );

    [Fact]
    public void NoUsableRowAndARowOfAnotherLengthAreErrors()
    {
        Expect.Error<InvalidOperationException>(
            () =>
                new Table(
                    LossKind.Squared,
                    [
                        [float.NaN],
                    ],
                    [1]
                ).Fit(),
            "'Features'",
            "ReplaceMissingValues"
        );
        Expect.Error<InvalidOperationException>(
            () =>
                new Table(
                    LossKind.Squared,
                    [
                        [1],
                    ],
                    []
                ).Fit(),
            "no rows"
        );
        Expect.Error<InvalidOperationException>(
            () =>
                new Table(
                    LossKind.Squared,
                    [
                        [1, 2],
                        [1],
                    ],
                    [1, 2]
                ).Fit(),
            "Row 2",
            "'Features'"
        );
    }

    [Fact]
    public void AClassWithoutRowsIsWarnedOfAndNeverPredicted()
    {
        var table = Table.Real(LossKind.Softmax);
        var report = (table with { Classes = 4 }).Solve();
        Assert.Contains("'3'", Assert.Single(report.Warnings));
        Assert.InRange(report.Biases[3], -100, report.Biases.Take(3).Max() - 20);
        Expect.SameOptimum(table.Solve(), report);
        Assert.Contains("one class", Assert.Single(new Table(
                    LossKind.Logistic,
                    [
                        [1],
                        [2],
                    ],
                    [1, 1]
                ).Solve().Warnings));
    }

    [Fact]
    public void ASingleClassIsAlwaysPredicted()
    {
        var data = Table.Real(LossKind.Softmax).View(_context, _ => "only");
        var model = _context
            .Transforms.Conversion.MapValueToKey("Label")
            .Append(_context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy())
            .Append(_context.Transforms.Conversion.MapKeyToValue("PredictedLabel"))
            .Fit(data);
        Assert.Contains("one class", Assert.Single(model.GetTrainingReport().Warnings));
        using var zip = new MemoryStream();
        _context.Model.Save(model, data.Schema, zip);
        Assert.Equal("only", Assert.Single(_context.Model.Load(zip, out _).Transform(data).GetColumn<string>("PredictedLabel").Distinct()));
    }

    private sealed record Mixed(
        float Label,
        [property: VectorType(2)] float[] Vector,
        [property: VectorType(2)] double[] Doubles,
        float Scalar,
        float[] Ragged,
        string Text
    );
}
