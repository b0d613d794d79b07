using System.Globalization;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>The report's table of the strongest weights.</summary>
internal static class WeightTable
{
    private const int MostRows = 25,
        LongestName = 48,
        NumberWidth = 12;

    /// <summary>Significant digits of the smallest number, if that takes no more than <see cref="MostDecimals"/>.</summary>
    private const int Digits = 3,
        MostDecimals = 6;

    public static IEnumerable<string> Lines(TrainingReport report)
    {
        var shown = report.Coefficients.Take(MostRows).ToList();
        var names = ShortNames.Of(shown.ConvertAll(ReportText.Label), LongestName);
        var width = names.Select(name => name.Length).Append("feature".Length).Max();
        var biases = report.Biases.Count == 1 ? report.Biases : [];
        var format = FormatFor([.. shown.SelectMany(row => new[] { row.Weight, row.StandardizedWeight }), .. biases]);

        yield return Line("feature", "weight", "standardized");
        for (var i = 0; i < shown.Count; i++)
            yield return Line(names[i], Text(shown[i].Weight), Text(shown[i].StandardizedWeight));
        if (report.Coefficients.Count > MostRows)
            yield return FormattableString.Invariant($"  ... and {report.Coefficients.Count - MostRows:N0} more in Coefficients");
        foreach (var bias in biases)
            yield return Line("(bias)", Text(bias), "");

        string Text(double number) => number.ToString(format, CultureInfo.InvariantCulture);
        string Line(string name, string weight, string effect) =>
            $"  {name.PadRight(width)}  {weight,NumberWidth}  {effect,NumberWidth}".TrimEnd();
    }

    /// <summary>The same decimals for all numbers if they fit the column, and otherwise an exponent for all.</summary>
    private static string FormatFor(List<double> numbers)
    {
        var sizes = numbers
            .Where(number => number != 0)
            .Select(number => (int)Math.Floor(Math.Log10(Math.Abs(number))))
            .DefaultIfEmpty()
            .ToList();
        var decimals = Math.Max(0, Digits - 1 - sizes.Min());
        return decimals <= MostDecimals && sizes.Max() + decimals + "-0.".Length <= NumberWidth ? $"F{decimals}" : "0.000e+00";
    }
}
