using System.Globalization;
using System.Text.RegularExpressions;
using System.Xml.Linq;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using OxyPlot;
using OxyPlot.Series;

namespace ProxSqn.Tests.Reporting;

public class ReportTests
{
    [Fact]
    public void ItSaysWhenTheLossIsOfOneSplitAndWhenFeaturesHaveSeveralWeights()
    {
        var table = Table.Real(LossKind.Softmax);
        var context = new MLContext(seed: 1);
        var report = context
            .MulticlassClassification.Trainers.ProxSqnMaximumEntropy()
            .Fit(table.View(context), table.View(context))
            .GetTrainingReport();
        Assert.Matches(
            $@"(?s)^Held-out loss[^\n]*single split\..*Kept \d+ of 13 features, with {report.Coefficients.Count} weights:",
            report.ToString()
        );
        Assert.DoesNotContain("single split", table.Fit().ToString());
    }

    [Fact]
    public void OnlyTheNumbersThatDoNotFitTheTableGetAnExponent()
    {
        var table = new Table(
            LossKind.Squared,
            [
                [0, 0],
                [1, 0],
                [0, 1e7f],
                [1, 1e7f],
            ],
            [1, 3.5, 2, 4.5]
        );
        var report = table.Solve(options => options.L1Regularization = 0);
        Assert.Matches(@"(?s) 2\.500 +1\.250\b.* 1\.00e-07 +0\.500\b.*\(bias\) +1\.000\b", report.ToString());
    }

    [Fact]
    public void TheSummaryTellsTheHeldOutLossTheFeaturesByEffectAndThenTheProof()
    {
        var table = Table.Real(LossKind.Squared);
        CultureInfo.CurrentCulture = CultureInfo.GetCultureInfo("de-DE");
        var report = table.Fit(options => options.MaximumNumberOfFeatures = 3);
        Assert.Matches(
            @"(?s)^Held-out loss: 1\d{3}\.\d, against 29\d\d(\.\d)? without.*Kept 3 of 10.*Bmi +4\.\d{3} .*LogTriglycerides +\d+\.\d{3} .*BloodPressure.*\(bias\).*5-fold.*at most 3 features.*Converged in.*training objective.*442 used, 0 skipped",
            report.ToString()
        );
        Expect.Close(
            report.Coefficients.Select(kept =>
                kept.Weight * Naive.Deviation(table with { Weights = [.. table.Y.Select(_ => 1.0)] }, kept.Index)
            ),
            report.Coefficients.Select(kept => kept.StandardizedWeight),
            1e-9
        );
    }

    [Fact]
    public void AMulticlassReportIsFoundThroughNestedChainsAndNamesItsClasses()
    {
        var context = new MLContext(seed: 1);
        var inner = context
            .Transforms.Conversion.MapValueToKey("Label")
            .Append(context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 0.2));
        var model = context
            .Transforms.CopyColumns("Copy", "Label")
            .Append(inner)
            .Append(context.Transforms.Conversion.MapKeyToValue("PredictedLabel"))
            .Fit(SampleData.Load(context, "wine", DataKind.String));
        Assert.Contains("Proline [A]", model.GetTrainingReport().ToString());
    }

    [Fact]
    public void PlotsStayShortAndNamesStayText()
    {
        string[] odd = ["a<b & \"c\"", "x_{1}^{2}", "line\nbreak\u0001", "日本語\ud800", new('w', 500)];
        var table = Table.Random(LossKind.Squared, 1, 400, 600, density: 1);
        var path = (table with { Names = [.. Enumerable.Range(0, 600).Select(j => j < odd.Length ? odd[j] : $"f{j}")] }).FitPath();
        var plot = path.PlotCoefficients();
        Assert.Equal((111, 11), (plot.Series.Count, plot.Series.Count(series => series.Title is not null)));
        var texts = Texts(plot);
        Assert.All(
            ["a<b & \"c\"", "x_{1}^{2}", @"line\u000Abreak\u0001", "日本語\ufffd"],
            name => Assert.Contains(name, texts.Select(text => text.Replace("\u200B", "", StringComparison.Ordinal)))
        );
        Assert.InRange(texts.Max(text => text.Length), 1, 45);
    }

    [Fact]
    public void TheValidationCurveShowsBothChoicesAndConvergenceEndsAtTheGap()
    {
        var report = Table.Real(LossKind.Logistic).Fit();
        var (path, plot) = (report.Path, report.Path.PlotValidation());
        Assert.Equal(
            path.Points.Where(point => point.ValidationLoss <= 2 * path.Points[0].ValidationLoss)
                .Select(point => point.DifferenceStandardError.Value),
            plot.Series.OfType<ScatterErrorSeries>().Single().Points.Select(point => point.ErrorY)
        );
        Assert.Equal(
            [path.Points[path.MinimumLossIndex].L1Regularization, path.Points[path.OneStandardErrorIndex].L1Regularization],
            plot.Series.OfType<LineSeries>().TakeLast(2).Select(line => line.Points[0].X)
        );
        Assert.Contains("Validation curve", Texts(plot));

        var convergence = report.PlotConvergence();
        Expect.Close(report.DualityGap.Value, ((LineSeries)convergence.Series[0]).Points[^1].Y, 1e-12);
        Assert.Contains("SampledHessian", Texts(convergence));
    }

    [Theory]
    [InlineData(PenaltySearch.L1)]
    [InlineData(PenaltySearch.Full)]
    public void ConvergenceShowsTheSearchForThePenaltyBeforeTheFinalSolve(PenaltySearch search)
    {
        var report = Table.Real(LossKind.Squared).Fit(options => options.PenaltySearch = search);
        var plot = report.PlotConvergence();
        List<DataPoint> Points(string title) => plot.Series.OfType<LineSeries>().Single(line => line.Title == title).Points;
        var tried = Points("held-out loss").FindAll(point => point.IsDefined());
        Assert.Subset(
            tried.Select(point => point.Y).ToHashSet(),
            report.Path.Points.Select(point => point.ValidationLoss.Value).ToHashSet()
        );
        Assert.Equal(search == PenaltySearch.Full, tried.Count < Points("held-out loss").Count);
        Assert.Equal(tried.Select(point => point.X).Order(), tried.Select(point => point.X));
        Assert.InRange(tried[^1].X, tried[0].X + 1, Points("SampledHessian")[0].X);
        Assert.Equal(report.ValidationLoss, Points("chosen penalty").Single().Y);
        Assert.Contains("choosing the penalty: passes over the data", Texts(plot));
        Assert.Equal(2, report.PlotConvergence(report).Series.Count);
    }

    [Theory]
    [InlineData(null)]
    [InlineData(0.01)]
    public void EachPhaseThatRanHasItsTime(double? l1)
    {
        var times = Table.Real(LossKind.Logistic).Fit(options => options.L1Regularization = l1).Times;
        Assert.All([times.Reading, times.Solving, times.Proving], time => Assert.True(time > TimeSpan.Zero));
        Assert.Equal(l1 is null, times.Choosing > TimeSpan.Zero);
    }

    [Fact]
    public void ASearchOnASampleOfTheRowsShowsItsWorkAsPartsOfAPass()
    {
        var report = Table
            .Random(LossKind.Squared, 1, 200_000, 20)
            .Fit(options => (options.MaximumMemoryInBytes, options.SpillToDisk) = (12 << 20, false));
        var tried = report.PlotConvergence().Series.OfType<LineSeries>().Single(line => line.Title == "held-out loss").Points;
        Assert.All(tried.Zip(tried.Skip(1)), pair => Assert.InRange(pair.Second.X - pair.First.X, 1e-6, 1));
    }

    [Theory]
    [InlineData(3)]
    [InlineData(14)]
    public void AMulticlassReportPrintsTheFirstBiasesByClass(int classes)
    {
        var context = new MLContext(seed: 1);
        var data = (
            Table.Real(LossKind.Squared) with
            {
                Y = [.. Enumerable.Range(0, 442).Select(i => Math.Floor(classes * Math.Pow(i / 442.0, 2)))],
            }
        ).View(context, y => FormattableString.Invariant($"kind\t{y}"));
        var report = context
            .Transforms.Conversion.MapValueToKey("Label")
            .Append(context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 0.05))
            .Fit(data)
            .GetTrainingReport();
        var printed = Regex.Matches(report.ToString(), @"\(bias\) \[kind\\u0009(\d+)\] +(\S+)");
        Assert.Equal(
            Enumerable.Range(0, Math.Min(classes, 10)),
            printed.Select(line => int.Parse(line.Groups[1].Value, CultureInfo.InvariantCulture))
        );
        Expect.Close(
            report.Biases.Take(10),
            printed.Select(line => double.Parse(line.Groups[2].Value, CultureInfo.InvariantCulture)),
            0.01,
            unit: 0
        );
        Assert.Equal(classes > 10, report.ToString().Contains("... and 4 more in Biases"));
    }

    [Fact]
    public void AGivenL1ReportsTheTrainingLossAndItsOffsetAndHasNoPathToPlot()
    {
        var report = Table.Real(LossKind.Poisson).Solve(options => options.OffsetColumnName = "Offset");
        Assert.Matches(@"(?s)^Training loss.*No rows were held out.*Offset: 'Offset'", report.ToString());
        Expect.Error<ArgumentNullException>(() => report.Path.PlotValidation(), "l1 was given", "FitPath");
    }

    [Fact]
    public void ALargePathShowsOnlyTheReportsOwnSize()
    {
        var report = Table.Random(LossKind.Logistic, 1, 4000, 400).Fit();
        Assert.False(report.Path.Points[0].IsFittedToAllRows);
        Assert.All(
            Texts(report.Path.PlotValidation()).Concat(Texts(report.Path.PlotCoefficients())).Where(text => text.Contains(" feature")),
            text => Assert.EndsWith($": {report.Coefficients.Count} features", text)
        );
    }

    [Fact]
    public void LongNamesKeepWhatTellsThemApart()
    {
        const string Column = "Features.TextOfTheCustomersReview_TransformedText.",
            Suffix = "_as_measured_at_the_first_visit_to_the_clinic";
        var names = ShortNames.Of(
            [Column + "Word.awful", Column + "Word.superb", Column + "Weight" + Suffix, Column + "Height" + Suffix, "Age"],
            30
        );
        Assert.All(names.Zip(["awful", "superb", "Weight", "Height", "Age"]), pair => Assert.Contains(pair.Second, pair.First));
        Assert.All(names, name => Assert.InRange(name.Length, 1, 30));
    }

    [Fact]
    public void AFitWithNothingToShowStillPlots()
    {
        var report = new Table(
            LossKind.Squared,
            [
                [1],
                [2],
            ],
            [3, 3]
        ).Fit();
        Assert.Contains("Coefficient path", Texts(report.Path.PlotCoefficients()));
        Assert.Contains("Convergence", Texts(report.PlotConvergence()));
        Expect.Error<ArgumentException>(() => report.Path.PlotValidation(), "not validated");
    }

    private static List<string> Texts(PlotModel plot)
    {
        using var folder = new TemporaryFolder();
        plot.SaveSvg(folder["plot.svg"]);
        var texts = XDocument
            .Load(folder["plot.svg"])
            .Descendants()
            .Where(element => element.Name.LocalName == "text")
            .Select(element => element.Value)
            .ToList();
        Assert.Null(plot.GetLastPlotException());
        return texts;
    }
}
