using Microsoft.ML.Trainers.ProxSqn.Inference;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using OxyPlot;
using OxyPlot.Axes;
using OxyPlot.Series;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Plots with a named row for each feature.</summary>
internal static class RowPlots
{
    /// <summary>As many as the default height has room for.</summary>
    private const int MostRows = 20;

    public static PlotModel Intervals(InferenceReport report, bool standardized)
    {
        var surest = report.Coefficients.OrderByDescending(row => Math.Abs(row.Statistic)).Take(MostRows).ToHashSet();
        var shown = report.Coefficients.Where(surest.Contains).ToList();
        var notes = new[]
        {
            InferenceText.Errors(report),
            shown.Count < report.Coefficients.Count ? Invariant($"the surest {shown.Count} of {report.Coefficients.Count:N0}") : null,
            report.Selection is null ? null : "selected on other rows",
        };
        var plot = Rows(
            "Estimates with 95% intervals",
            string.Join("; ", notes.OfType<string>()),
            standardized ? "effect of one standard deviation" : "effect of one unit",
            ShortNames.Of(shown.ConvertAll(row => row.Label), PlotStyle.LongestName)
        );
        for (var i = 0; i < shown.Count; i++)
        {
            var (row, scale) = (shown[i], standardized ? shown[i].Scale : 1);
            var color = row.LowerBound > 0 || row.UpperBound < 0 ? PlotStyle.Colors[0] : OxyColors.Gray;
            plot.Series.Add(new LineSeries { Color = color, Points = { new(row.LowerBound * scale, i), new(row.UpperBound * scale, i) } });
            plot.Series.Add(
                new ScatterSeries
                {
                    MarkerType = MarkerType.Circle,
                    MarkerSize = 4,
                    MarkerFill = color,
                    Points = { new(row.Estimate * scale, i) },
                }
            );
        }
        return plot;
    }

    public static PlotModel Contributions(Explanation explanation)
    {
        var shown = explanation.Largest(MostRows, PlotStyle.LongestName);
        var plot = Rows(
            explanation.ClassName is { } name ? $"Contributions to {ShortNames.Of([name], PlotStyle.LongestName)[0]}" : "Contributions",
            Invariant($"from {explanation.Baseline:G4} for the average row to {explanation.Margin:G4} for this one"),
            "change of the margin",
            shown.ConvertAll(one => double.IsFinite(one.Value) ? one.Name : Invariant($"{one.Name} ({one.Value})"))
        );
        var bars = new RectangleBarSeries { StrokeThickness = 0 };
        for (var i = 0; i < shown.Count; i++)
        {
            if (double.IsFinite(shown[i].Value))
                bars.Items.Add(
                    new RectangleBarItem(0, i - 0.35, shown[i].Value, i + 0.35) { Color = PlotStyle.Colors[shown[i].Value > 0 ? 1 : 0] }
                );
        }
        plot.Series.Add(bars);
        return plot;
    }

    /// <summary>The first name is on top, and 0 is always in sight.</summary>
    private static PlotModel Rows(string title, string subtitle, string quantity, List<string> names)
    {
        var plot = PlotStyle.NewPlot(PlotStyle.Plain(ReportText.Printable(title)), PlotStyle.Plain(ReportText.Printable(subtitle)));
        var bottom = Math.Max(1, names.Count) - 0.5;
        plot.Axes.Add(PlotStyle.Linear(AxisPosition.Bottom, quantity));
        plot.Axes.Add(
            new LinearAxis
            {
                Position = AxisPosition.Left,
                StartPosition = 1,
                EndPosition = 0,
                Minimum = -0.5,
                Maximum = bottom,
                MajorStep = 1,
                MinorStep = 1,
                TickStyle = TickStyle.None,
                LabelFormatter = place => PlotStyle.Plain(names.ElementAtOrDefault((int)Math.Round(place)) ?? ""),
            }
        );
        plot.Series.Add(
            new LineSeries
            {
                Color = OxyColors.DimGray,
                StrokeThickness = 1,
                Points = { new(0, -0.5), new(0, bottom) },
            }
        );
        return plot;
    }
}
