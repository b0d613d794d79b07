using System.Globalization;
using System.Text;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Writes a report for a person to read.</summary>
internal static class ReportText
{
    private const int MostRows = 25,
        LongestName = 48;

    public static string Describe(TrainingReport report)
    {
        var invariant = CultureInfo.InvariantCulture;
        var text = new StringBuilder().AppendLine(Outcome(report));
        text.Append(invariant, $"Penalty: l1 = {report.L1Regularization:G4}, l2 = {report.L2Regularization:G4} ({report.PenaltyReason}).")
            .AppendLine();
        text.Append(invariant, $"Rows: {report.RowsUsed:N0} used, {report.RowsSkipped:N0} skipped");
        text.AppendLine(
            report.RowStorage switch
            {
                RowStorage.Memory => ".",
                RowStorage.TemporaryFile => "; streamed from a temporary file.",
                _ => "; read anew for each pass.",
            }
        );
        text.Append(
            invariant,
            $"Work: {report.FullPassRows:N0} rows in {report.Passes:N0} full passes, {report.MiniBatchRows:N0} in mini-batches, "
        );
        text.Append(invariant, $"{report.HessianRows:N0} in Hessian samples ({report.Curvature}).").AppendLine();
        if (report.CommunicationRounds > 0)
            text.Append(invariant, $"Cluster: {report.CommunicationRounds:N0} rounds, {report.CommunicationBytes:N0} bytes.").AppendLine();
        foreach (var warning in report.Warnings)
            text.Append("Warning: ").AppendLine(warning);

        var kept = report.Coefficients.DistinctBy(coefficient => coefficient.Index).Count();
        text.Append(invariant, $"Kept {kept:N0} of {report.FeatureCount:N0} features:");
        var shown = report
            .Coefficients.Take(MostRows)
            .Select(coefficient => (Name: Shorten(Label(coefficient)), Coefficient: coefficient))
            .ToList();
        var width = shown.Select(row => row.Name.Length).Append("feature".Length).Max();
        text.AppendLine().Append(invariant, $"  {"feature".PadRight(width)}  {"weight",12}  {"standardized",12}");
        foreach (var (name, coefficient) in shown)
        {
            text.AppendLine()
                .Append(invariant, $"  {name.PadRight(width)}  {coefficient.Weight,12:G5}  {coefficient.StandardizedWeight,12:G4}");
        }
        if (report.Coefficients.Count > MostRows)
            text.AppendLine().Append(invariant, $"  ... and {report.Coefficients.Count - MostRows:N0} more in Coefficients");
        if (report.Biases.Count == 1)
            text.AppendLine().Append(invariant, $"  {"(bias)".PadRight(width)}  {report.Biases[0],12:G5}");
        return text.ToString();
    }

    /// <summary>One line on whether and how closely the fit converged.</summary>
    public static string Outcome(TrainingReport report)
    {
        var proof = report.DualityGap is { } gap
            ? "the error is proved to be at most " + gap.ToString("0.0e+0", CultureInfo.InvariantCulture)
            : "judged by the Newton decrement, as this problem has no duality gap";
        return string.Create(
            CultureInfo.InvariantCulture,
            $"{(report.Converged ? "Converged in" : "Not converged after")} {report.Stages} stage{(report.Stages == 1 ? "" : "s")}: "
                + $"{proof} (objective {report.Objective:G7})."
        );
    }

    public static string Label(Coefficient coefficient) =>
        Printable(coefficient.ClassName is { } name ? $"{coefficient.Name} [{name}]" : coefficient.Name);

    /// <summary>
    /// Spells out characters that would break a line, steer a terminal or reorder text, so that a user's text stays text.
    /// </summary>
    public static string Printable(string text)
    {
        StringBuilder? printable = null;
        for (var i = 0; i < text.Length; i++)
        {
            var isPlain = !char.IsControl(text[i]) && text[i] is not ((>= '\u2028' and <= '\u202E') or (>= '\u2066' and <= '\u2069'));
            if (isPlain)
                printable?.Append(text[i]);
            else
                (printable ??= new StringBuilder(text[..i])).Append(CultureInfo.InvariantCulture, $"\\u{(int)text[i]:X4}");
        }
        return printable?.ToString() ?? text;
    }

    private static string Shorten(string name) =>
        name.Length <= LongestName ? name : $"{name[..(LongestName / 2 - 3)]}...{name[^(LongestName / 2)..]}";
}
