using System.Globalization;
using System.Text;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Writes a report for a person to read.</summary>
internal static class ReportText
{
    /// <summary>As many names as one can read in a line or two.</summary>
    private const int MostGroups = 25,
        MostNames = 10;

    public static string Describe(TrainingReport report)
    {
        var kept = report.Coefficients.DistinctBy(coefficient => coefficient.Index).Count();
        var weights = report.Coefficients.Count > kept ? Invariant($", with {report.Coefficients.Count:N0} weights") : "";
        var storage = report.RowStorage switch
        {
            RowStorage.Memory => "",
            RowStorage.TemporaryFile => "; streamed from a temporary file",
            _ => "; read anew for each pass",
        };
        List<string> lines =
        [
            Quality(report),
            .. report.Warnings.Select(warning => $"Warning: {warning}"),
            .. report.GroupCount > 0 ? [Groups(report)] : Array.Empty<string>(),
            .. report.Shapes is { } shapes
                ? ShapeTable.Lines(shapes, kept)
                : WeightTable.Lines(report).Prepend(Invariant($"Kept {kept:N0} of {report.FeatureCount:N0} features{weights}:")),
            Invariant(
                $"Penalty: {(report.Concave is { } shape ? $"{shape}, " : "")}l1 = {report.L1Regularization:G4}, l2 = {report.L2Regularization:G4} ({report.PenaltyReason})."
            ),
        ];
        if (report.ExposureColumnName is { } exposure)
            lines.Add($"Exposure: these weights give the rate for one unit of '{Printable(exposure)}', and Score is that rate times it.");
        else if (report.OffsetColumnName is { } offset)
            lines.Add($"Offset: '{Printable(offset)}' was added to the margin in training, and is no part of these weights.");
        lines.Add($"Solver: {Outcome(report)}");
        lines.Add(Invariant($"Rows: {report.RowsUsed:N0} used, {report.RowsSkipped:N0} skipped{storage}."));
        lines.Add(
            Invariant($"Work: {report.FullPassRows:N0} rows in {report.Passes:N0} full passes, {report.MiniBatchRows:N0} in mini-batches, ")
                + Invariant($"{report.HessianRows:N0} in Hessian samples ({report.Curvature}).")
        );
        if (report.CommunicationRounds > 0)
            lines.Add(Invariant($"Cluster: {report.CommunicationRounds:N0} rounds, {report.CommunicationBytes:N0} bytes."));
        return string.Join(Environment.NewLine, lines);
    }

    /// <summary>One line on whether and how closely the fit converged.</summary>
    public static string Outcome(TrainingReport report)
    {
        var proof =
            report.DualityGap is { } gap ? Invariant($"is proved to be within a relative {gap:0.0e+0} of its minimum (the duality gap)")
            : report.IsLocal ? $"is not convex{(report.Converged ? ", so this is a stationary point, and a lower one may exist" : "")}"
            : "was judged by the Newton decrement, as this problem has no duality gap";
        return Invariant(
                $"{(report.Converged ? "Converged in" : "Not converged after")} {report.Stages} stage{(report.Stages == 1 ? "" : "s")}. "
            ) + Invariant($"The penalized training objective, {report.Objective:G7}, {proof}.");
    }

    /// <summary>The first few names, in quotes.</summary>
    public static string List(IReadOnlyList<string> names) =>
        $"'{string.Join("', '", names.Take(MostNames))}'"
        + (names.Count > MostNames ? Invariant($" and {names.Count - MostNames:N0} more") : "");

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

    private static string Groups(TrainingReport report)
    {
        var kept = report.GroupLengths;
        var listed = kept.Take(MostGroups).Select(group => Invariant($"{Printable(group.Name)} ({group.Length:G3})"));
        var names = kept.Count == 0 ? "" : $", by the length of their standardized weights: {string.Join(", ", listed)}";
        var more = kept.Count > MostGroups ? Invariant($" and {kept.Count - MostGroups:N0} more in KeptGroups") : "";
        return Invariant($"Kept {kept.Count:N0} of {report.GroupCount:N0} groups{names}{more}.");
    }

    /// <summary>The loss beside that of the model without features: on held-out rows if there were any.</summary>
    private static string Quality(TrainingReport report)
    {
        var (name, loss, baseline, caveat) = report is { ValidationLoss: { } held, NullValidationLoss: { } heldNull }
            ? ("Held-out", held, heldNull, report.Path?.NumberOfFolds == 1 ? " It is from a single split." : "")
            : ("Training", report.TrainingLoss, report.NullTrainingLoss, " No rows were held out.");

        // At the same l1 a fold may keep features, so its loss is not that of an empty model.
        if (report.Coefficients.Count == 0)
            return Invariant($"{name} loss: {baseline:G5}, without features.{caveat}");
        var change = baseline > 0 ? Invariant($" ({Math.Abs(1 - loss / baseline):0.0%} {(loss <= baseline ? "lower" : "higher")})") : "";
        return Invariant($"{name} loss: {loss:G5}, against {baseline:G5} without features{change}.{caveat}");
    }
}
