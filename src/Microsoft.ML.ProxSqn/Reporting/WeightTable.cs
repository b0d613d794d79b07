using System.Globalization;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>The report's table of the strongest weights, and the biases.</summary>
internal static class WeightTable
{
    private const int MostRows = 25,
        MostBiases = 10,
        LongestName = 48,
        NumberWidth = 12;

    /// <summary>The significant digits of every number. One that would need more than <see cref="MostDecimals"/> gets an exponent.</summary>
    private const int Digits = 3,
        MostDecimals = 6;

    public static IEnumerable<string> Lines(TrainingReport report)
    {
        var shown = report.Coefficients.Take(MostRows).ToList();
        var biases = report.Biases.Take(report.HasBias ? MostBiases : 0).ToList();
        var classes = ShortNames.Of(
            [.. report.ClassNames?.Take(MostBiases).Select(ReportText.Printable) ?? []],
            LongestName - "(bias) []".Length
        );
        var biasNames = report.ClassNames is null ? ["(bias)"] : classes.ConvertAll(name => $"(bias) [{name}]");
        var names = ShortNames.Of(shown.ConvertAll(ReportText.Label), LongestName);
        var width = names.Concat(biasNames).Append("feature").Max(name => name.Length);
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
        for (var k = 0; k < biases.Count; k++)
            yield return Line(biasNames[k], Text(biases[k]), "");
        if (report.Biases.Count > MostBiases)
            yield return FormattableString.Invariant($"  ... and {report.Biases.Count - MostBiases:N0} more in Biases");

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
