namespace ProxSqn.Tests.Trainers;

public class ClassLabelTests
{
    private static readonly Table Wine = Table.Real(LossKind.Softmax);

    private readonly MLContext _context = new(seed: 1);

    private ProxSqnMaximumEntropyMulticlassTrainer Trainer =>
        _context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 1e-3);

    [Theory]
    [InlineData(0, 1, false)]
    [InlineData(1, 1, true)]
    [InlineData(-1, 1, true)]
    [InlineData(0, 2, true)]
    [InlineData(0, 1_230_000_000, true)]
    public void NumericClassesAreWarnedOfWhenEvaluateWouldMisreadThem(float first, float step, bool isMisread)
    {
        var data = Wine.View(_context, y => first + step * (float)y);
        double Accuracy(ITransformer model) => _context.MulticlassClassification.Evaluate(model.Transform(data)).MicroAccuracy;
        var plain = Trainer.Fit(data);
        Assert.Equal(isMisread, plain.GetTrainingReport().Warnings.Any(warning => warning.Contains("MapValueToKey(\"Label\")")));
        if (step <= 2)
            Assert.Equal(isMisread, Accuracy(plain) < 0.9);

        var cured = _context.Transforms.Conversion.MapValueToKey("Label").Append(Trainer).Fit(data);
        Assert.Empty(cured.GetTrainingReport().Warnings);
        Assert.Equal(1, Accuracy(cured));
    }

    [Theory]
    [InlineData(0, false)]
    [InlineData(0, true)]
    [InlineData(1, false)]
    [InlineData(3, false)]
    public void AFoldThatLacksANumberedClassScoresTheOthersInTheirPlaces(int rare, bool isCached)
    {
        var table = Wine with
        {
            Y =
            [
                .. Wine.Y.Select(
                    (y, i) =>
                        i == 0 ? rare
                        : y < rare ? y
                        : y + 1
                ),
            ],
        };
        var copy = _context.Transforms.CopyColumns("Copy", "Features");
        var pipeline = isCached ? copy.AppendCacheCheckpoint(_context).Append(Trainer) : copy.Append(Trainer);
        var folds = _context.MulticlassClassification.CrossValidate(table.View(_context, y => (float)y), pipeline, 3);
        Assert.All(folds, fold => Assert.InRange(fold.Metrics.MicroAccuracy, 0.85, 1));
    }

    [Theory]
    [InlineData(0, 1, 3, 4)]
    [InlineData(1, 2, 3, 3)]
    [InlineData(0, 2, 4, 3)]
    [InlineData(-1, 0, 2, 3)]
    [InlineData(0, 1, 2_000_000, 3)]
    public void OnlyAFewGapsInNumbersFromZeroGetAScore(int a, int b, int c, int scores)
    {
        int[] classes = [a, b, c];
        var data = Wine.View(_context, y => classes[(int)y]);
        var model = Trainer.Append(_context.Transforms.Conversion.MapKeyToValue("PredictedLabel")).Fit(data);
        Assert.Equal(scores * Wine.Y.Length, model.Scores(data).Length);
        Assert.Equal(data.GetColumn<int>("Label"), model.Transform(data).GetColumn<int>("PredictedLabel"));
        Assert.Equal(scores, Trainer.Fit(_context.Data.TrainTestSplit(data).TrainSet).GetTrainingReport().Biases.Count);
    }

    [Fact]
    public void GapsAreKeptForEveryTypeOfNumber()
    {
        var texts = Wine.View(
            _context,
            y =>
                y == 2 ? "3"
                : y == 1 ? "1"
                : "0"
        );
        foreach (var kind in Enum.GetValues<DataKind>().Where(kind => kind <= DataKind.Double))
        {
            var model = _context.Transforms.Conversion.ConvertType("Label", outputKind: kind).Append(Trainer).Fit(texts);
            Assert.Contains("no rows of 1 class ('2')", Assert.Single(model.GetTrainingReport().Warnings));
        }
    }

    [Fact]
    public void AClassThatIsFilteredOutOnPurposeGetsNoScore()
    {
        var data = _context.Data.FilterRowsByColumn(Wine.View(_context, y => (float)y), "Label", lowerBound: 1);
        Assert.Equal(2, Trainer.Fit(data).GetTrainingReport().Biases.Count);
    }

    [Theory]
    [InlineData(0.5)]
    [InlineData(1e-5)]
    [InlineData(-1e-30)]
    public void AFractionIsNoClassHoweverItIsPrinted(double step)
    {
        Expect.Error<ArgumentException>(() => Trainer.Fit(Wine.View(_context, y => y * step)), "does not look like a class");
        Expect.Error<ArgumentException>(() => Trainer.Fit(Wine.View(_context, y => (float)(y * step))), "does not look like a class");
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void AnIdentifierIsRefusedAfterTheRead(bool isKey)
    {
        var table = Table.Random(LossKind.Softmax, 1, 20_000, 5) with
        {
            Y = [.. Enumerable.Range(0, 20_000).Select(i => (double)i)],
            Classes = 20_000,
        };
        var trainer = _context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy();
        Expect.Error<ArgumentException>(
            () => trainer.Fit(isKey ? table.View(_context) : table.View(_context, y => (int)y)),
            "'Label' has 20,000 classes in 20,000 rows",
            "identifier"
        );
    }

    [Theory]
    [InlineData(DataKind.Byte)]
    [InlineData(DataKind.UInt16)]
    [InlineData(DataKind.UInt64)]
    public void KeysOfEveryWidthWorkInAPipeline(DataKind kind)
    {
        using var folder = new TemporaryFolder();
        File.WriteAllLines(folder["rows"], Enumerable.Range(0, 30).Select(i => $"{i % 3}\t{i % 3 / 2}\t{i % 3 % 2}"));
        var data = _context.Data.LoadFromTextFile(
            folder["rows"],
            [new("Label", kind, [new(0)], new KeyCount(3)), new("Features", DataKind.Single, 1, 2)]
        );
        var model = _context.Transforms.CopyColumns("Copy", "Features").Append(Trainer).Fit(data);
        Assert.Equal(Enumerable.Range(0, 30).Select(i => (uint)i % 3 + 1), model.Transform(data).GetColumn<uint>("PredictedLabel"));
    }

    [Fact]
    public void FindingTheSchemaAndTheClassesDrawsNoneOfTheContextsRandomNumbers()
    {
        var other = new MLContext(seed: 1);
        other.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 1e-3).Fit(Wine.View(new MLContext()));
        new EstimatorChain<ITransformer>().Append(Trainer).Fit(Wine.View(new MLContext(), y => (float)y));
        static int Next(Microsoft.ML.Runtime.IHostEnvironment context) => context.Register("Test").Rand.Next();
        Assert.Equal(Next(other), Next(_context));
    }
}
