using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Metrics;

/// <summary>Prints the metrics of the first outputs, and then their averages.</summary>
internal static class MetricsTable
{
    private const int MostRows = 25,
        LongestName = 32,
        NumberWidth = 11;

    /// <param name="headings">Those of the numbers.</param>
    /// <param name="rows">Each output's, and then the two averages.</param>
    /// <param name="list">The property that has all outputs.</param>
    /// <param name="last">The line below it.</param>
    public static string Of(string[] headings, List<(string Name, double[] Numbers)> rows, string list, FormattableString last)
    {
        var hidden = rows.Count - 2 - MostRows;
        List<(string Name, double[] Numbers)> shown = [.. rows[..^2].Take(MostRows), .. rows[^2..]];
        var names = ShortNames.Of(shown.ConvertAll(row => ReportText.Printable(row.Name)), LongestName);
        var width = names.Max(name => name.Length);
        List<string> lines = [Line("", headings), .. shown.Select((row, i) => Line(names[i], row.Numbers.Select(Text)))];
        if (hidden > 0)
            lines.Insert(1 + MostRows, FormattableString.Invariant($"... and {hidden:N0} more in {list}"));
        return string.Join(Environment.NewLine, [.. lines, FormattableString.Invariant(last)]);

        string Line(string name, IEnumerable<string> cells) =>
            name.PadRight(width) + string.Concat(cells.Select(cell => cell.PadLeft(NumberWidth)));
    }

    private static string Text(double number) =>
        double.IsNaN(number)
            ? "-"
            : number.ToString(double.IsInteger(number) && Math.Abs(number) < 1e9 ? "F0" : "G4", CultureInfo.InvariantCulture);
}
