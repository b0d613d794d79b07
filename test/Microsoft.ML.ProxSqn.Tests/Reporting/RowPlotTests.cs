using System.Xml.Linq;
using OxyPlot;
using OxyPlot.Series;

namespace ProxSqn.Tests.Reporting;

public class RowPlotTests
{
    private const string Odd = "<b>&a_{1}\n";

    private readonly Table _table = Table.Random(LossKind.Squared, 1, 200, 25) with
    {
        Names = [.. Enumerable.Range(0, 25).Select(j => $"{Odd}{j}")],
    };

    [Fact]
    public void TheForestPlotHasTheSurestIntervalsUnderTheirNames()
    {
        var report = _table.Infer();
        var (plot, first) = (report.PlotIntervals(standardized: false), report.Coefficients[0]);
        Assert.Equal([first.LowerBound, first.UpperBound], plot.Series.OfType<LineSeries>().ElementAt(1).Points.Select(point => point.X));
        Expect.Close(
            first.Estimate * Naive.Deviation(_table, 0),
            report.PlotIntervals().Series.OfType<ScatterSeries>().First().Points[0].X,
            1e-9
        );
        Assert.Equal(20, Texts(plot).Count(text => text.StartsWith("<b>&a_\u200B{1}\\u000A", StringComparison.Ordinal)));
        Assert.Contains("Estimates with 95% intervals", Texts(Table.Real(LossKind.Softmax).Infer().PlotIntervals()));
    }

    [Fact]
    public void TheBarsAddUpAndAMissingValueIsNamed()
    {
        var context = new MLContext(seed: 1);
        var explanations = context.Regression.Trainers.ProxSqn(l1Regularization: 0).Fit(_table.View(context)).Explain(_table.View(context));
        var row = explanations.First();
        var plot = row.PlotContributions();
        Expect.Close(row.Margin - row.Baseline, plot.Series.OfType<RectangleBarSeries>().Single().Items.Sum(bar => bar.X1), 1e-9);
        Assert.Contains("(6 others)", Texts(plot));

        _table.X[0][3] = float.NaN;
        Assert.Contains(Texts(explanations.First().PlotContributions()), text => text.EndsWith("3 (NaN)", StringComparison.Ordinal));
    }

    private static List<string> Texts(PlotModel plot)
    {
        using var folder = new TemporaryFolder();
        plot.SaveSvg(folder["plot.svg"]);
        return
        [
            .. XDocument
                .Load(folder["plot.svg"])
                .Descendants()
                .Where(element => element.Name.LocalName == "text")
                .Select(text => text.Value),
        ];
    }
}
