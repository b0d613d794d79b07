namespace ProxSqn.Tests.Trainers;

public class InputTests
{
    private readonly MLContext _context = new(seed: 1);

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
    [InlineData(LossKind.Squared, "Price", "Vector", "It has 'Label', ")]
    [InlineData(LossKind.Squared, "ClassLabel", "Vector", "nearest name is 'Label'")]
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
    [InlineData(LossKind.Logistic, -2, "0 or 1")]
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
