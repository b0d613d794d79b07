using Microsoft.ML.Trainers.ProxSqn;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using OxyPlot;
using OxyPlot.Series;
using static System.FormattableString;

namespace Microsoft.ML;

/// <summary>Pictures of paths, fits and models, as OxyPlot models that can be restyled, shown in any of its views, or saved.</summary>
public static class ProxSqnPlots
{
    private const int MostUnnamedLines = 100;

    /// <summary>Each weight's standardized value along the path. The ten strongest are named, and the next hundred are gray.</summary>
    /// <param name="path">From <c>FitPath</c>, or a report's <see cref="TrainingReport.Path"/>.</param>
    public static PlotModel PlotCoefficients(this RegularizationPath path)
    {
        RequirePath(path);
        var points = path.Points.Where(point => PlotStyle.Strength(point) > 0).ToList();

        // The selected model's weights come first, and then those of the ever larger models.
        var ranked = path.Points[path.SelectedIndex]
            .Coefficients.Concat(points.SelectMany(point => point.Coefficients))
            .DistinctBy(Key)
            .ToList();
        var shown = ranked.Take(PlotStyle.Colors.Length + MostUnnamedLines).ToList();
        var plot = PlotStyle.OverPenalty(
            path,
            "Coefficient path",
            Subtitle(shown.Count < ranked.Count ? Invariant($"the strongest {shown.Count} weights") : null, path, "curves"),
            "standardized weight"
        );
        var names = ShortNames.Of([.. shown.Take(PlotStyle.Colors.Length).Select(ReportText.Label)], PlotStyle.LongestName);
        var effects = points.ConvertAll(point => point.Coefficients.ToDictionary(Key, coefficient => coefficient.StandardizedWeight));
        var lines = shown
            .Select(
                (coefficient, rank) =>
                {
                    var line =
                        rank < PlotStyle.Colors.Length
                            ? new LineSeries { Title = PlotStyle.Plain(names[rank]), Color = PlotStyle.Colors[rank] }
                            : new LineSeries { Color = OxyColors.LightGray, StrokeThickness = 1 };
                    line.Points.AddRange(
                        points.Select(
                            (point, i) => new DataPoint(PlotStyle.Strength(point), effects[i].GetValueOrDefault(Key(coefficient)))
                        )
                    );
                    return line;
                }
            )
            .ToList();

        foreach (var line in lines.OrderBy(line => line.Title is not null))
            plot.Series.Add(line);
        var heights = lines.SelectMany(line => line.Points).Select(point => point.Y).Append(0).ToList();
        if (points.Count > 0)
            plot.Series.Add(PlotStyle.Choice("selected", path.Points[path.SelectedIndex], LineStyle.Dash, heights.Min(), heights.Max()));
        return plot;

        static (int, int) Key(Coefficient coefficient) => (coefficient.Index, coefficient.ClassIndex);
    }

    /// <summary>The validated loss with the standard error of its excess over the lowest, the training loss, and both rules' choices.</summary>
    /// <param name="path">From <c>FitPath</c>, or a report's <see cref="TrainingReport.Path"/>.</param>
    /// <exception cref="ArgumentException">The data allowed no validation.</exception>
    public static PlotModel PlotValidation(this RegularizationPath path)
    {
        RequirePath(path);
        if (path.NumberOfFolds == 0)
            throw new ArgumentException("This path was not validated. The report's PenaltyReason says why.", nameof(path));
        var plot = PlotStyle.OverPenalty(
            path,
            "Validation curve",
            Subtitle(path.NumberOfFolds == 1 ? "one held-out split" : Invariant($"{path.NumberOfFolds} folds"), path, "training loss"),
            "mean loss"
        );
        var training = new LineSeries { Title = "training", Color = PlotStyle.Colors[0] };
        var validated = new ScatterErrorSeries
        {
            Title = "held out ± s.e. of its excess",
            MarkerType = MarkerType.Circle,
            MarkerSize = 3.5,
            MarkerFill = PlotStyle.Colors[1],
            ErrorBarColor = PlotStyle.Colors[1],
            ErrorBarStopWidth = 3,
            MinimumErrorSize = 0,
        };

        // A loss that explodes far down the path would flatten the rest.
        var ceiling = 2 * path.Points[0].ValidationLoss;
        foreach (var point in path.Points)
        {
            if (point.IsFittedToAllRows == path.Points[0].IsFittedToAllRows)
                training.Points.Add(new DataPoint(PlotStyle.Strength(point), point.TrainingLoss));
            if (point.ValidationLoss <= ceiling)
                validated.Points.Add(
                    new ScatterErrorPoint(PlotStyle.Strength(point), point.ValidationLoss.Value, 0, point.DifferenceStandardError!.Value)
                );
        }
        var heights = validated
            .Points.SelectMany(point => new[] { point.Y - point.ErrorY, point.Y + point.ErrorY })
            .Concat(training.Points.Select(point => point.Y))
            .ToList();
        plot.Series.Add(validated);
        plot.Series.Add(training);
        plot.Series.Add(PlotStyle.Choice("lowest loss", path.Points[path.MinimumLossIndex], LineStyle.Dash, heights.Min(), heights.Max()));
        plot.Series.Add(
            PlotStyle.Choice("one standard error", path.Points[path.OneStandardErrorIndex], LineStyle.Dot, heights.Min(), heights.Max())
        );
        return plot;
    }

    /// <summary>
    /// The error by pass over the data, measured against the best lower bound that any of the fits proved. A single fit that chose
    /// its penalty did most of its work there, so its plot shows the held-out loss of that search beside the final solve.
    /// </summary>
    /// <param name="report">A fit's report.</param>
    /// <param name="others">Reports of other fits of the same objective, such as with another curvature.</param>
    public static PlotModel PlotConvergence(this TrainingReport report, params TrainingReport[] others)
    {
        ArgumentNullException.ThrowIfNull(report);
        return others.Length == 0 && report.Trials.Count > 1
            ? ConvergencePlot.OfSearch(report)
            : ConvergencePlot.OfSolves([report, .. others]);
    }

    /// <summary>A forest plot: each weight with its 95% interval, in gray if that holds 0. Of many, it shows the twenty surest.</summary>
    /// <param name="report">From <c>Infer</c>.</param>
    /// <param name="standardized">Whether each is multiplied by its feature's standard deviation, so that one axis suits features in any units.</param>
    public static PlotModel PlotIntervals(this InferenceReport report, bool standardized = true)
    {
        ArgumentNullException.ThrowIfNull(report);
        return RowPlots.Intervals(report, standardized);
    }

    /// <summary>One row's contributions as bars, the largest on top. The twentieth bar stands for all the rest.</summary>
    /// <param name="explanation">A row from <c>Explain</c>.</param>
    public static PlotModel PlotContributions(this Explanation explanation)
    {
        ArgumentNullException.ThrowIfNull(explanation);
        return RowPlots.Contributions(explanation);
    }

    /// <summary>A number's shape as a curve over the training rows' density, a category's as bars, or a pair's as a heat map.</summary>
    /// <param name="shape">One from <c>GetShapes</c>.</param>
    public static PlotModel PlotShape(this Shape shape)
    {
        ArgumentNullException.ThrowIfNull(shape);
        return ShapePlots.Of(shape);
    }

    /// <summary>Survival curves. The first ten are named, and the next hundred are gray.</summary>
    /// <param name="curves">From <c>PredictSurvival</c> or <c>GetBaselineSurvival</c>.</param>
    /// <param name="names">One for each curve. By default they are named by stratum and score.</param>
    public static PlotModel PlotSurvival(this IEnumerable<SurvivalCurve> curves, IEnumerable<string>? names = null)
    {
        ArgumentNullException.ThrowIfNull(curves);
        var most = PlotStyle.Colors.Length + MostUnnamedLines;
        var (shown, titles) = (curves.Take(most + 1).ToList(), names?.Take(most + 1).ToList());
        if (shown.Count == 0)
            throw new ArgumentException("There is no curve to plot.", nameof(curves));
        if (titles is not null && (titles.Count != shown.Count || titles.Contains(null!)))
            throw new ArgumentException("Give one name for each curve, or none.", nameof(names));
        return SurvivalPlot.Of([.. shown.Take(most)], titles, shown.Count > most);
    }

    /// <summary>Saves a plot as an SVG file.</summary>
    /// <param name="plot">The plot.</param>
    /// <param name="path">The file, which is overwritten.</param>
    /// <param name="width">The width in pixels.</param>
    /// <param name="height">The height in pixels.</param>
    public static void SaveSvg(this PlotModel plot, string path, int width = 900, int height = 440)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(width);
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(height);
        using var svg = new MemoryStream();
        new SvgExporter
        {
            Width = width,
            Height = height,
            UseVerticalTextAlignmentWorkaround = true,
            TextMeasurer = new RoomyMeasurer(),
        }.Export(plot, svg);
        File.WriteAllBytes(path, svg.ToArray());
    }

    private static void RequirePath(RegularizationPath? path)
    {
        if (path is null)
        {
            throw new ArgumentNullException(
                nameof(path),
                "There is no path to plot: a report has none if l1 was given. "
                    + "Leave L1Regularization and RelativeL1Regularization null, or call the trainer's FitPath."
            );
        }
    }

    private static string? Subtitle(string? first, RegularizationPath path, string what) =>
        path.Points[0].IsFittedToAllRows ? first : $"{(first is null ? "" : first + "; ")}{what} of one fold";
}
