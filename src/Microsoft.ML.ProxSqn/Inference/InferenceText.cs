using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>Writes estimates as R's <c>summary</c> does.</summary>
internal static class InferenceText
{
    private const int MostRows = 100,
        LongestName = 40;

    /// <summary>A smaller p-value says no more.</summary>
    private const double LeastP = 2e-16;

    public static string Describe(InferenceReport report) => string.Join(Environment.NewLine, Lines(report).Select(ReportText.Printable));

    public static string Errors(InferenceReport report) =>
        report.Kind == StandardErrorKind.Classical ? "classical standard errors"
        : report.NumberOfClusters is { } clusters
            ? Invariant($"standard errors clustered by '{report.KeyColumnName}' ({clusters:N0} clusters, HC1)")
        : "robust standard errors (HC1)";

    private static IEnumerable<string> Lines(InferenceReport report)
    {
        var skipped = report.RowsSkipped > 0 ? Invariant($" ({report.RowsSkipped:N0} more were skipped)") : "";
        yield return Invariant($"{report.ModelName} on {report.RowsUsed:N0} rows{skipped}, with {Errors(report)}.");
        if (report.Selection is { } selection)
        {
            var kept = selection.Coefficients.DistinctBy(coefficient => coefficient.Index).Count();
            yield return Invariant(
                $"The penalty selected {kept:N0} of {selection.FeatureCount:N0} features on one half of the rows ({selection.RowsUsed:N0})"
            ) + (report.KeyColumnName is null ? "." : $", split by '{report.KeyColumnName}'.");
            yield return "These estimates are from the other half, without a penalty or bounds, so the selection does not flatter them.";
            foreach (var warning in selection.Warnings.Except(report.Warnings))
                yield return $"Warning from the selection: {warning}";
        }
        if (report.WeightColumnName is { } weight)
            yield return Invariant($"The weights in '{weight}' count as repeated rows: {report.Observations:#,0.#} in all.");
        if (report.ReferenceClassName is { } reference)
            yield return $"Each class's weights are log-odds against the class '{reference}'.";
        foreach (var warning in report.Warnings)
            yield return $"Warning: {warning}";
        foreach (var line in Table(report))
            yield return line;
        if (report.AliasedFeatures.Count > 0)
            yield return $"Not estimated, as they are constant or aliased with earlier terms: {ReportText.List(report.AliasedFeatures)}.";
        yield return Invariant($"Null deviance: {report.NullDeviance:G6} on {report.NullDegreesOfFreedom:#,0.#} degrees of freedom. ")
            + Invariant($"Residual deviance: {report.Deviance:G6} on {report.ResidualDegreesOfFreedom:#,0.#}.");
        yield return Invariant($"AIC: {report.Aic:F1}. BIC: {report.Bic:F1}.")
            + (report.HasDispersion ? Invariant($" Dispersion: {report.Dispersion:G5}.") : "");
    }

    private static IEnumerable<string> Table(InferenceReport report)
    {
        var all = report.Biases.Concat(report.Coefficients).OrderBy(row => row.ClassIndex).ToList();
        if (all.Count == 0)
            yield break;
        var shown = all.Take(MostRows).ToList();
        var names = ShortNames.Of(shown.ConvertAll(row => row.Label), LongestName);
        var letter = double.IsInfinity(report.TestDegreesOfFreedom) ? 'z' : 't';
        List<string[]> cells =
        [
            ["", "Estimate", "Std. Error", "2.5 %", "97.5 %", $"{letter} value", $"Pr(>|{letter}|)", ""],
            .. shown.Select(
                (row, i) =>
                    new[]
                    {
                        names[i],
                        Number(row.Estimate),
                        Number(row.StandardError),
                        Number(row.LowerBound),
                        Number(row.UpperBound),
                        Math.Abs(row.Statistic) < 1e5 ? Invariant($"{row.Statistic:F2}") : Number(row.Statistic),
                        row.PValue < LeastP
                            ? Invariant($"<{LeastP:0e-00}")
                            : row.PValue.ToString(row.PValue < 1e-4 ? "0.0e-00" : "F4", CultureInfo.InvariantCulture),
                        Stars(row.PValue),
                    }
            ),
        ];
        int[] widths = [.. cells[0].Select((_, column) => cells.Max(row => row[column].Length))];
        foreach (var row in cells)
            yield return $"  {row[0].PadRight(widths[0])}  {string.Join("  ", row[1..^1].Select((cell, i) => cell.PadLeft(widths[i + 1])))} {row[^1]}".TrimEnd();
        if (all.Count > MostRows)
            yield return Invariant($"  ... and {all.Count - MostRows:N0} more in Coefficients");
        yield return "Signif. codes: *** 0.001, ** 0.01, * 0.05, . 0.1"
            + (letter == 't' ? Invariant($"; t has {report.TestDegreesOfFreedom:#,0.#} degrees of freedom.") : "");
    }

    /// <summary>Four significant digits, as features come in any units.</summary>
    private static string Number(double value) =>
        value.ToString(
            value == 0 ? "0"
                : Math.Abs(value) is >= 1e-3 and < 1e6 ? $"F{Math.Max(0, 3 - (int)Math.Floor(Math.Log10(Math.Abs(value))))}"
                : "0.000e+00",
            CultureInfo.InvariantCulture
        );

    private static string Stars(double p) =>
        p switch
        {
            < 0.001 => "***",
            < 0.01 => "**",
            < 0.05 => "*",
            < 0.1 => ".",
            _ => "",
        };
}
