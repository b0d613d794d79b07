using Microsoft.ML.Trainers.ProxSqn.Reporting;
using OxyPlot;
using OxyPlot.Axes;
using OxyPlot.Series;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Survival curves as stairs.</summary>
internal static class SurvivalPlot
{
    /// <summary>A drop of less than this is under a pixel, and joins the next.</summary>
    private const double LeastDrop = 1e-3;

    public static PlotModel Of(List<SurvivalCurve> curves, List<string>? names, bool hasMore)
    {
        var plot = PlotStyle.NewPlot("Survival", hasMore ? Invariant($"the first {curves.Count} curves") : null);
        var (time, chance) = (PlotStyle.Linear(AxisPosition.Bottom, "time"), PlotStyle.Linear(AxisPosition.Left, "chance of no event yet"));
        (time.Minimum, chance.Minimum, chance.Maximum) = (0, 0, 1.02);
        plot.Axes.Add(time);
        plot.Axes.Add(chance);
        var titles = ShortNames.Of(
            [.. (names ?? curves.Select(NameOf)).Take(PlotStyle.Colors.Length).Select(ReportText.Printable)],
            PlotStyle.LongestName
        );
        var end = curves.Max(curve => curve.Times.Count > 0 ? curve.Times[^1] : 0);
        foreach (var i in Enumerable.Range(0, curves.Count).OrderBy(i => i < titles.Count))
        {
            var line =
                i < titles.Count
                    ? new LineSeries { Title = PlotStyle.Plain(titles[i]), Color = PlotStyle.Colors[i] }
                    : new LineSeries { Color = OxyColors.LightGray, StrokeThickness = 1 };
            line.Points.AddRange(Corners(curves[i], end > 0 ? end : 1));
            plot.Series.Add(line);
        }
        return plot;
    }

    private static string NameOf(SurvivalCurve curve) =>
        curve.Score == 0
            ? curve.Stratum ?? "baseline"
            : Invariant($"{(curve.Stratum is null ? "" : curve.Stratum + ", ")}score {curve.Score:G3}");

    /// <summary>A curve ends at its last event, as nothing is known beyond. One without events runs to the <paramref name="end"/> of the plot.</summary>
    private static IEnumerable<DataPoint> Corners(SurvivalCurve curve, double end)
    {
        var (times, level) = (curve.Times, curve.At(double.NegativeInfinity));
        yield return new DataPoint(0, level);
        for (var i = 0; i < times.Count; i++)
        {
            if (curve.At(times[i]) is var next && level - next < LeastDrop && i < times.Count - 1)
                continue;
            yield return new DataPoint(times[i], level);
            yield return new DataPoint(times[i], level = next);
        }
        if (times.Count == 0)
            yield return new DataPoint(end, level);
    }
}
