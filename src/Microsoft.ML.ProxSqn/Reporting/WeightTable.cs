using System.Globalization;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>The report's table of the strongest weights.</summary>
internal static class WeightTable
{
    private const int MostRows = 25,
        LongestName = 48,
        NumberWidth = 12;

    /// <summary>The significant digits of every number. One that would need more than <see cref="MostDecimals"/> gets an exponent.</summary>
    private const int Digits = 3,
        MostDecimals = 6;

    public static IEnumerable<string> Lines(TrainingReport report)
    {
        var shown = report.Coefficients.Take(MostRows).ToList();
        var names = ShortNames.Of(shown.ConvertAll(ReportText.Label), LongestName);
        var width = names.Select(name => name.Length).Append("feature".Length).Max();
        var biases = report.Biases.Count == 1 ? report.Biases : [];
        var decimals = shown
            .SelectMany(row => new[] { row.Weight, row.StandardizedWeight })
            .Concat(biases)
            .Select(DecimalsFor)
            .Where(needed => needed <= MostDecimals)
            .DefaultIfEmpty()
            .Max();

        yield return Line("feature", "weight", "standardized");
        for (var i = 0; i < shown.Count; i++)
            yield return Line(names[i], Text(shown[i].Weight), Text(shown[i].StandardizedWeight));
        if (report.Coefficients.Count > MostRows)
            yield return FormattableString.Invariant($"  ... and {report.Coefficients.Count - MostRows:N0} more in Coefficients");
        foreach (var bias in biases)
            yield return Line("(bias)", Text(bias), "");

        string Text(double number) => Format(number, decimals);
        string Line(string name, string weight, string effect) =>
            $"  {name.PadRight(width)}  {weight,NumberWidth}  {effect,NumberWidth}".TrimEnd();
    }

    private static int DecimalsFor(double number) =>
        number == 0 ? 0 : Math.Max(0, Digits - 1 - (int)Math.Floor(Math.Log10(Math.Abs(number))));

    /// <summary>With the table's decimals, unless the number is too small for them or too large for its column.</summary>
    private static string Format(double number, int decimals) =>
        DecimalsFor(number) <= decimals && number.ToString($"F{decimals}", CultureInfo.InvariantCulture) is { Length: <= NumberWidth } text
            ? text
            : number.ToString("0.00e+00", CultureInfo.InvariantCulture);
}
