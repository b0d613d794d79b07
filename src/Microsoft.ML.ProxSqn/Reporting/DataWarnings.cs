using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Reading;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Warns of what a user would not expect in the rows, before any solving.</summary>
internal sealed class DataWarnings(FitLog log)
{
    private const int MostNamedClasses = 5;

    public void OfSkippedRows(long skipped, long used, string cause) =>
        log.Warn(Invariant($"Skipped {skipped:N0} of {skipped + used:N0} rows. {cause}"));

    public void OfOffsets(string column, OffsetSurvey offsets)
    {
        if (!offsets.LooksLikeExposure)
            return;
        log.Warn(
            Invariant($"The offset column '{column}' runs from {offsets.Least:G4} to {offsets.Greatest:G4} and looks like an exposure, ")
                + "but an offset must be the exposure's logarithm. "
                + $"If it is one, leave OffsetColumnName unset and call WithExposure(\"{column}\") on the trainer."
        );
    }

    /// <summary>ML.NET's evaluator takes a numeric label as a place in the scores.</summary>
    public void OfNumericClasses(string column, string[] classes)
    {
        if (
            Enumerable
                .Range(0, classes.Length)
                .All(k => double.TryParse(classes[k], CultureInfo.InvariantCulture, out var value) && value == k)
        )
            return;
        log.Warn(
            Invariant($"The classes of the label column '{column}' ({Some(classes)}) are not 0 to {classes.Length - 1}, ")
                + "so Evaluate and CrossValidate will give wrong metrics, although the model is right. "
                + $"Add mlContext.Transforms.Conversion.MapValueToKey(\"{column}\") before the trainer."
        );
    }

    public void OfClassShares(string column, string[]? classes, LabelDomain domain, ColumnStatistics statistics)
    {
        var isOneClass = domain is LabelDomain.Binary or LabelDomain.Share
            ? statistics.PositiveRows == 0 || (statistics.PositiveRows == statistics.Rows && statistics.MeanLabel > 1 - 1e-9)
            : statistics.ClassShares.Length == 1;
        if (isOneClass)
            log.Warn($"Every row of the label column '{column}' is of one class, so the model always predicts that class.");
        if (Array.IndexOf(statistics.ClassShares, 0) < 0)
            return;

        var empty = classes!.Where((_, k) => statistics.ClassShares[k] == 0).ToArray();
        log.Warn(
            $"The label column '{column}' has no rows of {empty.Length} class{(empty.Length == 1 ? "" : "es")} ({Some(empty)}), "
                + "which the model will never predict."
        );
    }

    private static string Some(string[] classes) =>
        string.Join(", ", classes.Take(MostNamedClasses).Select(name => $"'{name}'")) + (classes.Length > MostNamedClasses ? ", ..." : "");
}
