using OxyPlot;
using OxyPlot.Annotations;
using OxyPlot.Axes;
using OxyPlot.Series;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Draws what a fit's work bought.</summary>
internal static class ConvergencePlot
{
    private const string Passes = "passes over the data",
        Error = "distance from the optimal objective";

    /// <summary>One line for each fit, from the model without features on.</summary>
    public static PlotModel OfSolves(TrainingReport[] reports)
    {
        var plot = PlotStyle.NewPlot("Convergence", Caveat(reports));
        plot.Axes.Add(PlotStyle.Linear(AxisPosition.Bottom, Passes));
        plot.Axes.Add(PlotStyle.Logarithmic(AxisPosition.Left, Error));
        foreach (var fit in reports)
            plot.Series.Add(
                Solve(fit, Floor(reports), PlotStyle.Colors[plot.Series.Count % PlotStyle.Colors.Length], (fit.NullObjective, 0))
            );
        return plot;
    }

    /// <summary>Two panels: the search for the penalty on the left, and the final solve on the right.</summary>
    public static PlotModel OfSearch(TrainingReport report)
    {
        var solve = Solve(report, Floor([report]), PlotStyle.Colors[0]);
        var (start, end) = (solve.Points[0].X, solve.Points[^1].X);
        var stages = Invariant($"{report.Stages} stage{(report.Stages == 1 ? "" : "s")}");
        var summary = Invariant(
            $"{report.Trials.Count} penalties were tried; the final solve took {stages} and {end - start:0.#} of {end:0.#} passes"
        );
        var plot = PlotStyle.NewPlot("Convergence", Caveat([report]) is { } caveat ? $"{summary}; {caveat}" : summary);

        // A solve without stages is a single point, which needs some room around it.
        var room = Math.Max(end - start, 1) / 10;
        var passes = Panel(PlotStyle.Linear(AxisPosition.Bottom, "final solve: passes"), "solve", 0.66, 1);
        (passes.Minimum, passes.Maximum) = (start - room, end + room);
        var error = Panel(PlotStyle.Logarithmic(AxisPosition.Right, Error), "error", 0, 1);
        var errors = solve.Points.ConvertAll(point => point.Y).Append(report.Tolerance).ToList();
        (error.Minimum, error.Maximum, error.MajorGridlineStyle) = (errors.Min() / 5, errors.Max() * 5, LineStyle.None);
        var tolerance = new LineSeries
        {
            Title = "tolerance",
            Color = OxyColors.DimGray,
            LineStyle = LineStyle.Dash,
            StrokeThickness = 1.5,
            Points = { new DataPoint(passes.Minimum, report.Tolerance), new DataPoint(passes.Maximum, report.Tolerance) },
        };
        plot.Annotations.Add(
            new RectangleAnnotation
            {
                XAxisKey = passes.Key,
                YAxisKey = error.Key,
                MinimumX = passes.Minimum,
                MaximumX = passes.Maximum,
                Fill = OxyColors.AliceBlue,
                Layer = AnnotationLayer.BelowAxes,
            }
        );
        plot.Axes.Add(passes);
        plot.Axes.Add(error);
        foreach (var line in (LineSeries[])[solve, tolerance])
        {
            (line.XAxisKey, line.YAxisKey) = (passes.Key, error.Key);
            plot.Series.Add(line);
        }
        AddSearch(plot, report);
        return plot;
    }

    private static void AddSearch(PlotModel plot, TrainingReport report)
    {
        var trials = report.Trials;
        var work = Panel(PlotStyle.Linear(AxisPosition.Bottom, $"choosing the penalty: {Passes}"), "search", 0, 0.6);
        var loss = Panel(PlotStyle.Linear(AxisPosition.Left, "held-out loss"), "loss", 0, 1);
        loss.MajorGridlineStyle = LineStyle.None;
        var (tried, chosen) = (Marked("held-out loss", PlotStyle.Colors[1], trials.Count), Marked("chosen penalty", OxyColors.Black, 1));
        (chosen.LineStyle, chosen.MarkerType, chosen.MarkerSize) = (LineStyle.None, MarkerType.Diamond, 6);
        for (var i = 0; i < trials.Count; i++)
        {
            var point = new DataPoint(trials[i].Passes, trials[i].ValidationLoss);
            if (i > 0 && trials[i].Strength > trials[i - 1].Strength)
                tried.Points.Add(DataPoint.Undefined);

            // A loss that explodes far down the path would flatten the rest.
            if (point.Y <= 2 * trials[0].ValidationLoss)
                tried.Points.Add(point);
            if (point.Y == report.ValidationLoss && chosen.Points.Count == 0)
                chosen.Points.Add(point);
        }
        plot.Axes.Add(work);
        plot.Axes.Add(loss);
        foreach (var line in (LineSeries[])[tried, chosen])
        {
            (line.XAxisKey, line.YAxisKey) = (work.Key, loss.Key);
            plot.Series.Add(line);
        }
    }

    private static LineSeries Solve(TrainingReport fit, double floor, OxyColor color, params (double Objective, double Passes)[] before)
    {
        var line = Marked(fit.Curvature == CurvatureKind.None ? "None (Prox-SVRG)" : fit.Curvature.ToString(), color, fit.Stages);
        (double Objective, double Passes)[] states =
        [
            .. before,
            fit.Start,
            .. fit.History.Select(stage => (stage.Objective, stage.Passes)),
        ];
        var unit = fit.NullObjective > 0 ? fit.NullObjective : 1;
        line.Points.AddRange(states.Select(state => new DataPoint(state.Passes, Math.Max((state.Objective - floor) / unit, 1e-16))));
        return line;
    }

    private static LineSeries Marked(string title, OxyColor color, int points) =>
        new()
        {
            Title = title,
            Color = color,
            MarkerFill = color,
            MarkerType = points <= 60 ? MarkerType.Circle : MarkerType.None,
        };

    private static Axis Panel(Axis axis, string key, double from, double to)
    {
        (axis.Key, axis.StartPosition, axis.EndPosition) = (key, from, to);
        return axis;
    }

    private static double Floor(TrainingReport[] reports) =>
        reports.Max(fit => fit.Objective - fit.DualityGap * fit.NullObjective) ?? reports.Min(fit => fit.Objective);

    private static string? Caveat(TrainingReport[] reports) =>
        Array.TrueForAll(reports, fit => fit.DualityGap is null) ? "relative to the lowest objective" : null;
}
