namespace ProxSqn.Tests.Trainers;

public class SkipCauseTests
{
    [Theory]
    [InlineData(0, "label column 'Label'")]
    [InlineData(1, "weight column 'Weight'")]
    [InlineData(2, "offset column 'Offset'")]
    [InlineData(3, "slot 'c' of the feature column 'Features'")]
    [InlineData(4, "slot 'd' of the feature column 'Features'")]
    public void TheWarningNamesWhatCostTheMostRowsOfOneRead(int worst, string phrase)
    {
        var table = Table.Random(LossKind.Squared, 1, 3000, 4) with { Names = ["a", "b", "c", "d"], IsSparse = true };
        Action<int>[] spoil =
        [
            row => table.Y[row] = double.NaN,
            row => table.Weights[row] = 0,
            row => table.Offsets[row] = double.NegativeInfinity,
            row => table.X[row][2] = float.NaN,
            row => table.X[row][3] = float.PositiveInfinity,
        ];
        for (var row = 0; row < 13; row++)
            spoil[row < 10 ? row % 5 : worst](200 * row);
        var report = table.Solve(options =>
        {
            (options.ExampleWeightColumnName, options.OffsetColumnName) = ("Weight", "Offset");
            (options.MaximumMemoryInBytes, options.SpillToDisk) = (20_000, false);
        });
        Assert.Equal(RowStorage.Source, report.RowStorage);
        Assert.Contains($"Skipped 13 of 3,000 rows. In 5 of them, the {phrase}", Assert.Single(report.Warnings));
    }

    [Fact]
    public void AZeroExposureIsNamed()
    {
        var context = new MLContext(seed: 1);
        var model = context
            .Regression.Trainers.ProxSqnPoissonRegression(l1Regularization: 0.1)
            .WithExposure("Offset")
            .Fit(Table.Real(LossKind.Poisson).View(context));
        Assert.Contains("In 89 of them, the exposure column 'Offset' is zero", Assert.Single(model.GetTrainingReport().Warnings));
    }

    [Fact]
    public void MissingLabelsAreNotBlamedOnTheFeatures()
    {
        var (context, table) = (new MLContext(seed: 1), Table.Real(LossKind.Softmax));
        var trainer = context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy();
        var keys = context.Transforms.Conversion.MapValueToKey("Label").Fit(table.View(context, y => $"old {y}"));
        Expect.Error<InvalidOperationException>(
            () => trainer.Fit(keys.Transform(table.View(context, y => $"new {y}"))),
            "'Label' holds a missing key"
        );
        Expect.Error<InvalidOperationException>(() => trainer.Fit(table.View(context, _ => float.NaN)), "'Label' is missing");
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void AnExcludedFeaturesMissingValuesCostNoRow(bool isSparse)
    {
        var table = Table.Random(LossKind.Logistic, 2, 500, 8) with { IsSparse = isSparse };
        static void Exclude(ProxSqnOptionsBase options) => options.FeatureRules = [new() { Index = 4, Exclude = true }];
        table.X[7][5] = float.NaN;
        var expected = table.Solve(Exclude);
        for (var row = 0; row < 500; row += row % 3 + 1)
            table.X[row][4] = row % 2 == 0 ? float.NaN : float.NegativeInfinity;
        var report = table.Solve(Exclude);
        Assert.Equal(1, report.RowsSkipped);
        Assert.Contains("'Features[5]'", Assert.Single(report.Warnings));
        Expect.SameOptimum(expected, report);
    }
}
