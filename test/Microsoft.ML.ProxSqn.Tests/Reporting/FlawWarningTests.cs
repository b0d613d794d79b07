using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace ProxSqn.Tests.Reporting;

public class FlawWarningTests
{
    private static readonly string[] Names = [.. Enumerable.Range(0, 13).Select(j => $"x{j}")];

    [Theory]
    [InlineData(null)]
    [InlineData(5000L)]
    public void AWildCellIsNamedWithItsFeatureAndValue(long? bytes)
    {
        var table = Clean(LossKind.Logistic);
        table.X[17][5] = -99999;
        foreach (var isSparse in new[] { false, true })
            Expect.Warning(
                (table with { IsSparse = isSparse }).Fit(options => options.MaximumMemoryInBytes = bytes),
                "'x5' is -99999 in one row"
            );
    }

    [Fact]
    public void AWildLabelIsNamedUnlessTheLossResistsIt()
    {
        var table = Clean(LossKind.Squared);
        table.Y[3] = table.Y[300] = 199;
        Expect.Warning(table.Fit(), "the label 'Label' is 199", "2 rows");
        Assert.Empty((table with { Loss = LossKind.Huber }).Fit().Warnings);
    }

    [Theory]
    [InlineData(LossKind.Squared, 9999)]
    [InlineData(LossKind.Logistic, -999)]
    [InlineData(LossKind.Poisson, 7)]
    [InlineData(LossKind.Tweedie, -50)]
    public void AWildOffsetIsNamed(LossKind loss, double offset)
    {
        var table = Clean(loss) with { Offsets = [.. Enumerable.Range(0, 600).Select(i => Math.Log(1 - i % 10 / 10.0))] };
        Assert.Empty(table.Fit(options => options.OffsetColumnName = "Offset").Warnings);
        table.Offsets[17] = offset;
        Assert.Contains(
            table.Fit(options => options.OffsetColumnName = "Offset").Warnings,
            warning => warning.Contains($"the offset 'Offset' is {offset} in one row")
        );
    }

    [Fact]
    public void AWeightThatOutweighsAllOthersIsNamedAndNoFeatureIsBlamed()
    {
        var table = Clean(LossKind.Squared);
        table.Weights[Array.FindIndex(table.X, row => row[3] == 1)] = 999_999;
        var warnings = table.Fit(options => options.ExampleWeightColumnName = "Weight").Warnings;
        Assert.Contains(warnings, warning => warning.Contains("the weight 'Weight' is 999999 in one row"));
        Assert.DoesNotContain(warnings, warning => warning.Contains("the feature"));
    }

    [Fact]
    public void InferNamesAWildCellOfAFeatureThatItEstimates()
    {
        var table = Clean(LossKind.Squared);
        table.X[17][5] = 9999;
        Assert.Contains(table.Infer().Warnings, warning => warning.Contains("'x5' is 9999 in one row"));
        Assert.Empty(table.Infer(set: options => options.FeatureRules = [new() { Index = 5, Exclude = true }]).Warnings);
    }

    [Fact]
    public void AModelThatAWildLabelEmptiedSaysSo()
    {
        var table = Clean(LossKind.Squared);
        table.Y[3] = 1e7;
        Assert.Contains(table.Fit().Warnings, warning => warning.Contains("so the model has none") && warning.Contains("mend those first"));
    }

    [Fact]
    public void ADerivedColumnIsNamedWithItsParts() =>
        Expect.Warning(
            (Clean(LossKind.Squared).With(Flaw.TotalColumn, new Random(1)) with { Names = Names }).Fit(),
            "'x12' follows from 'x0', 'x1'"
        );

    [Fact]
    public void ClassesWithARowOrTwoAreNamed()
    {
        var table = Clean(LossKind.Softmax) with { Classes = 5 };
        (table.Y[1], table.Y[2], table.Y[3]) = (3, 4, 4);
        Expect.Warning(table.Fit(), "a row or two of 2 classes ('3', '4')");
    }

    [Theory]
    [InlineData(Flaw.OneHugeKey)]
    [InlineData(Flaw.TinyLastKey)]
    public void KeysTooUnevenForFoldsAreNamed(Flaw flaw) =>
        Expect.Warning(
            Clean(LossKind.Squared).With(flaw, new Random(1)).Fit(options => options.TimeColumnName = "Key"),
            "time column 'Key'",
            "at random"
        );

    [Fact]
    public void FewWideRowsAreAdvisedOfTheFullSearch()
    {
        var table = Table.Random(LossKind.Squared, 1, 60, 200);
        Assert.Contains(table.Fit().Warnings, warning => warning.Contains("PenaltySearch = Full"));
        Assert.DoesNotContain(
            table.Fit(options => options.PenaltySearch = PenaltySearch.Full).Warnings,
            warning => warning.Contains("PenaltySearch")
        );
    }

    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public void CleanRowsGetNoWarning(LossKind loss)
    {
        var random = new Random((int)loss);
        var clean = Clean(loss);
        var skewed = clean with
        {
            X =
            [
                .. clean.X.Select(row =>
                    row.Concat(Draws.OneHot(random.Next(5), 5).Append(Math.Exp(random.Normal())).Select(value => (float)value)).ToArray()
                ),
            ],
            Names = null,
        };
        Assert.All([clean, skewed, Table.Real(loss)], table => Assert.Empty(table.Fit().Warnings));
    }

    private static Table Clean(LossKind loss) => Flawed.Clean(loss, new Random(2), 600, 1) with { Names = Names[..12] };
}
