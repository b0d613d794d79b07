using Microsoft.ML.Trainers.ProxSqn.Reporting;
using OxyPlot;
using OxyPlot.Axes;
using OxyPlot.Series;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Draws a shape: a number's as a curve over the data's density, a category's as bars, and a pair's as a heat map.</summary>
internal static class ShapePlots
{
    private const int MostLevels = 24,
        MostCutLabels = 9,
        LongestLabel = 24,
        LettersAcross = 60,
        Shades = 64;

    /// <summary>The share of the plot's height that the density takes.</summary>
    private const double DensityHeight = 0.14;

    private const string Effect = "added to the margin";

    public static PlotModel Of(Shape shape)
    {
        var title = Label(shape.Name, 2 * PlotStyle.LongestName) + (shape.ClassName is { } name ? $" [{Label(name, LongestLabel)}]" : "");
        var plot = PlotStyle.NewPlot(title, Invariant($"importance {shape.Importance:G3}"));
        if (shape.Axes.Count > 1)
            DrawPair(plot, shape);
        else if (shape.Axes[0].Levels.Count > 0)
            DrawLevels(plot, shape);
        else
            DrawCurve(plot, shape);
        return plot;
    }

    private static string Label(string name, int longest) => PlotStyle.Plain(ShortNames.Of([ReportText.Printable(name)], longest)[0]);

    private static void DrawCurve(PlotModel plot, Shape shape)
    {
        // A slot that only has a line has no range, so one unit stands in. Nor has one whose only value is beside NaN.
        var axis = shape.Axes[0];
        var (left, right) = float.IsFinite(axis.Minimum)
            ? (axis.Minimum, axis.Maximum > axis.Minimum ? axis.Maximum : axis.Minimum + Math.Max(1.0, Math.Abs(axis.Minimum)))
            : (0.0, 1.0);
        var (effects, densities) = (
            PlotStyle.Linear(AxisPosition.Left, Effect),
            new LinearAxis
            {
                Key = "density",
                Minimum = 0,
                IsAxisVisible = false,
                EndPosition = DensityHeight,
            }
        );
        (effects.StartPosition, effects.MinimumPadding, effects.MaximumPadding) = (DensityHeight + 0.02, 0.04, 0.04);
        plot.Axes.Add(PlotStyle.Linear(AxisPosition.Bottom, Label(axis.Name, PlotStyle.LongestName)));
        plot.Axes.Add(effects);

        var curve = new LineSeries { Title = "shape", Color = PlotStyle.Colors[0] };
        double[] ends = [left, .. axis.Cuts.Select(cut => (double)cut), right];
        for (var cell = 0; cell + 1 < ends.Length; cell++)
            curve.Points.AddRange(ends[cell..(cell + 2)].Select(x => new DataPoint(x, shape.Values[cell] + shape.Slope * x)));
        plot.Series.Add(curve);
        if (shape.Table.Shares[^1] is > 0 and var missing)
            plot.Series.Add(
                new LineSeries
                {
                    Title = Invariant($"NaN ({missing:0.#%} of rows)"),
                    Color = PlotStyle.Colors[1],
                    LineStyle = LineStyle.Dash,
                    StrokeThickness = 1.5,
                    Points = { new(left, shape.MissingValue), new(right, shape.MissingValue) },
                }
            );
        if (axis.Density.Count == 0)
            return;

        var (bars, width) = (
            new RectangleBarSeries
            {
                Title = "training rows",
                YAxisKey = densities.Key,
                FillColor = OxyColors.Silver,
                StrokeThickness = 0,
            },
            (right - left) / axis.Density.Count
        );
        for (var part = 0; part < axis.Density.Count; part++)
            bars.Items.Add(new RectangleBarItem(left + part * width, 0, left + (part + 1) * width, axis.Density[part]));
        plot.Axes.Add(densities);
        plot.Series.Add(bars);
    }

    private static void DrawLevels(PlotModel plot, Shape shape)
    {
        var (axis, names) = (shape.Axes[0], CellNames(shape.Axes[0]));
        var cells = Enumerable.Range(0, axis.CellCount).Where(cell => axis.Density[cell] > 0).ToList();
        var shown = cells
            .OrderByDescending(cell => axis.Density[cell] * shape.Values[cell] * shape.Values[cell])
            .Take(MostLevels)
            .OrderBy(cell => shape.Values[cell])
            .ToList();
        plot.Subtitle += shown.Count < cells.Count ? Invariant($"; the {shown.Count} of {cells.Count} levels that matter most") : "";
        plot.Axes.Add(
            Indexed(
                AxisPosition.Left,
                "level (share of rows)",
                shown.Count,
                place => Invariant($"{names[shown[place]]} ({axis.Density[shown[place]]:0.#%})")
            )
        );
        plot.Axes.Add(PlotStyle.Linear(AxisPosition.Bottom, Effect));
        var bars = new RectangleBarSeries { FillColor = PlotStyle.Colors[0], StrokeThickness = 0 };
        for (var place = 0; place < shown.Count; place++)
            bars.Items.Add(new RectangleBarItem(0, place - 0.35, shape.Values[shown[place]], place + 0.35));
        plot.Series.Add(bars);
    }

    /// <summary>Cells are equally wide, as cuts lie where the rows do. Those without training rows stay gray.</summary>
    private static void DrawPair(PlotModel plot, Shape shape)
    {
        var (length, shares) = (shape.Axes[1].CellCount, shape.Table.Shares);
        var met = Enumerable.Range(0, shares.Length).Where(cell => shares[cell] > 0).ToList();
        var largest = met.Select(cell => Math.Abs(shape.Values[cell])).Append(1e-300).Max();
        plot.PlotAreaBackground = OxyColors.DarkGray;

        // A category's names need the left side, where they have room.
        var isTurned = shape.Axes[0].Levels.Count > shape.Axes[1].Levels.Count;
        plot.Axes.Add(
            OfCells(
                isTurned ? AxisPosition.Left : AxisPosition.Bottom,
                shape.Axes[0],
                met.Exists(cell => cell / length == shape.Axes[0].CellCount - 1)
            )
        );
        plot.Axes.Add(
            OfCells(isTurned ? AxisPosition.Bottom : AxisPosition.Left, shape.Axes[1], met.Exists(cell => cell % length == length - 1))
        );
        plot.Axes.Add(
            new LinearColorAxis
            {
                Position = AxisPosition.Right,
                Title = Effect,
                AxisTitleDistance = 10,
                StringFormat = "G4",
                Minimum = -largest,
                Maximum = largest,
                Palette = OxyPalette.Interpolate(Shades, PlotStyle.Colors[0], OxyColors.White, PlotStyle.Colors[1]),
            }
        );

        var places = plot.Axes.Take(2).Aggregate(1.0, (product, axis) => product * (axis.Maximum - axis.Minimum));
        plot.Subtitle += met.Count < places ? "; gray cells have no training rows" : "";
        var cells = new RectangleSeries { EdgeRenderingMode = EdgeRenderingMode.PreferSharpness };
        foreach (var cell in met)
        {
            var (x, y) = isTurned ? (cell % length, cell / length) : (cell / length, cell % length);
            cells.Items.Add(new RectangleItem(x - 0.5, x + 0.5, y - 0.5, y + 0.5, shape.Values[cell]));
        }
        plot.Series.Add(cells);
    }

    private static LinearAxis OfCells(AxisPosition position, ShapeAxis axis, bool hasLast)
    {
        var (count, title) = (axis.CellCount - (hasLast ? 0 : 1), Label(axis.Name, PlotStyle.LongestName));
        if (axis.Levels.Count > 0)
        {
            var (names, every) = (CellNames(axis), (count + MostLevels - 1) / MostLevels);
            var levels = Indexed(position, title, count, cell => cell % every == 0 ? names[cell] : "");
            levels.Angle = position == AxisPosition.Bottom && count * names.SkipLast(1).Max(name => name.Length) > LettersAcross ? -35 : 0;
            return levels;
        }

        // A cut lies between two cells, and NaN's label in the middle of the last.
        var (cuts, step) = (axis.Cuts, axis.Cuts.Count / MostCutLabels + 1);
        var numbers = Indexed(position, title, count, _ => "");
        (numbers.MajorStep, numbers.LabelFormatter) = (
            0.5,
            at =>
                at == axis.CellCount - 1 ? "NaN"
                : at % 1 == 0.5 && at < cuts.Count - (hasLast && step > 1 ? 1 : 0) && (int)at % step == 0 ? Invariant($"{cuts[(int)at]:G5}")
                : ""
        );
        return numbers;
    }

    private static List<string> CellNames(ShapeAxis axis) =>
        [.. ShortNames.Of([.. axis.Levels.Select(ReportText.Printable)], LongestLabel).Select(PlotStyle.Plain), "(others)"];

    /// <summary>An axis with so many places, at the whole numbers from 0.</summary>
    private static LinearAxis Indexed(AxisPosition position, string title, int count, Func<int, string> name) =>
        new()
        {
            Position = position,
            Title = title,
            AxisTitleDistance = 10,
            Minimum = -0.5,
            Maximum = count - 0.5,
            MajorStep = 1,
            MinorStep = 1,
            TickStyle = TickStyle.None,
            LabelFormatter = at => at >= 0 && at < count && at % 1 == 0 ? name((int)at) : "",
        };
}
