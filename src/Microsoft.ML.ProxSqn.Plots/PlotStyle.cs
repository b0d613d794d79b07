using System.Globalization;
using System.Text;
using OxyPlot;
using OxyPlot.Axes;
using OxyPlot.Legends;
using OxyPlot.Series;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>What the plots have in common.</summary>
internal static class PlotStyle
{
    public const int LongestName = 40;

    /// <summary>Ten colors that are easy to tell apart, the first seven also with color blindness.</summary>
    public static readonly OxyColor[] Colors =
    [
        .. "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #000000 #7B3294 #8C510A #999933".Split(' ').Select(OxyColor.Parse),
    ];

    private static readonly OxyColor Grid = OxyColor.FromRgb(232, 232, 232);

    public static PlotModel NewPlot(string title, string? subtitle)
    {
        var plot = new PlotModel
        {
            Title = title,
            Subtitle = subtitle,
            TitleFontSize = 16,
            DefaultFont = "Arial, Helvetica, sans-serif",
            DefaultFontSize = 13,
            Background = OxyColors.White,
            PlotAreaBorderColor = OxyColors.Gray,
            Culture = CultureInfo.InvariantCulture,
            Padding = new OxyThickness(12, 8, 24, 12),
        };
        plot.Legends.Add(
            new Legend
            {
                LegendPlacement = LegendPlacement.Outside,
                LegendPosition = LegendPosition.RightTop,
                LegendSymbolLength = 24,
                LegendLineSpacing = 4,
            }
        );
        return plot;
    }

    public static LinearAxis Linear(AxisPosition position, string title) =>
        Styled(
            new LinearAxis
            {
                Position = position,
                Title = title,
                StringFormat = "G5",
            }
        );

    public static LogarithmicAxis Logarithmic(AxisPosition position, string title) =>
        Styled(
            new LogarithmicAxis
            {
                Position = position,
                Title = title,
                LabelFormatter = value => value.ToString(value is >= 1e-3 and < 1e5 ? "G3" : "0.#e0", CultureInfo.InvariantCulture),
            }
        );

    /// <summary>A plot over a falling penalty, so that models grow from left to right.</summary>
    public static PlotModel OverPenalty(RegularizationPath path, string title, string? subtitle, string quantity)
    {
        var plot = NewPlot(title, subtitle);
        var axis = Logarithmic(AxisPosition.Bottom, path.Points[0] is { L1Regularization: 0, L2Regularization: > 0 } ? "l2" : "l1");
        (axis.StartPosition, axis.EndPosition) = (1, 0);
        plot.Axes.Add(axis);
        plot.Axes.Add(Linear(AxisPosition.Left, quantity));
        return plot;
    }

    /// <summary>A point's place on that plot's axis.</summary>
    public static double Strength(PathPoint point) => point.L1Regularization > 0 ? point.L1Regularization : point.L2Regularization;

    /// <summary>A vertical line at a point of the path, with its entry in the legend. A fold's size would contradict the report.</summary>
    public static LineSeries Choice(string rule, PathPoint point, LineStyle style, double bottom, double top) =>
        new()
        {
            Title = point.IsFittedToAllRows
                ? FormattableString.Invariant($"{rule}: {point.NumberOfFeatures:N0} feature{(point.NumberOfFeatures == 1 ? "" : "s")}")
                : rule,
            Color = OxyColors.DimGray,
            LineStyle = style,
            StrokeThickness = 1.5,
            Points = { new DataPoint(Strength(point), bottom), new DataPoint(Strength(point), top) },
        };

    /// <summary>A user's name, valid in XML, and safe from OxyPlot's markup for subscripts and superscripts.</summary>
    public static string Plain(string name)
    {
        var text = Encoding.UTF8.GetString(Encoding.UTF8.GetBytes(name)).Replace('\uFFFE', '\uFFFD').Replace('\uFFFF', '\uFFFD');
        return text.Replace("_{", "_\u200B{", StringComparison.Ordinal).Replace("^{", "^\u200B{", StringComparison.Ordinal);
    }

    private static T Styled<T>(T axis)
        where T : Axis
    {
        (axis.MajorGridlineStyle, axis.MajorGridlineColor, axis.AxisTitleDistance) = (LineStyle.Solid, Grid, 10);
        axis.MinimumPadding = axis.MaximumPadding = 0.02;
        return axis;
    }
}
