using System.Globalization;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Warns of what a user would not expect in the rows.</summary>
internal sealed class DataWarnings(FitLog log)
{
    private const int MostNamed = 5;

    /// <summary>A class is rare with up to so many rows, if the classes have <see cref="UsualClassRows"/> on average.</summary>
    private const int RareClassRows = 2,
        UsualClassRows = 4;

    /// <summary>An l1 that suits one output leaves few features, or none, to another with a deviation so many times smaller.</summary>
    private const double UnlikeUnits = 10;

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
        OfRareClasses(column, classes ?? [], statistics);
        if (Array.IndexOf(statistics.ClassShares, 0) < 0)
            return;

        var empty = classes!.Where((_, k) => statistics.ClassShares[k] == 0).ToArray();
        log.Warn(
            $"The label column '{column}' has no rows of {empty.Length} class{(empty.Length == 1 ? "" : "es")} ({Some(empty)}), "
                + "which the model will never predict."
        );
    }

    /// <param name="column">The label column.</param>
    /// <param name="names">Its outputs.</param>
    /// <param name="problem">The problem on all training rows.</param>
    /// <param name="isSparse">Whether there may be an l1.</param>
    public void OfOutputs(string column, string[] names, Problem problem, bool isSparse)
    {
        var (loss, outputs, rows) = ((OutputsLoss)problem.Loss, problem.Statistics.Outputs, problem.Statistics.Rows);
        if (loss.Labels.AreTags)
        {
            OfTags(tag => tag.Rows == 0, "no row", "which the model will never predict.");
            OfTags(tag => tag.Rows == rows, "every row", "which the model will always predict.");
            OfTags(
                tag => tag.Rows is > 0 and <= RareClassRows && tag.Mean * rows < UsualClassRows && rows >= UsualClassRows * names.Length,
                "only a row or two",
                "which is too few to learn from. If they are misspelt, correct them; otherwise merge them or leave them out."
            );
            return;
        }
        var spreads = outputs
            .Select((output, k) => (Name: names[k], Spread: SquaredOutputsLoss.SpreadOf(output, problem.Kind.FitBias) / loss.UnitOf(k)))
            .Where(output => output.Spread > 0)
            .OrderBy(output => output.Spread)
            .ToList();
        if (names.Where((_, k) => outputs[k].Variance == 0).ToList() is { Count: > 0 } constant)
            log.Warn(
                $"The label column '{column}' has the same value in every row for {Some(constant)}, so there is nothing to learn there."
            );
        if (isSparse && spreads is [var least, .., var most] && most.Spread > UnlikeUnits * least.Spread)
        {
            log.Warn(
                Invariant(
                    $"The outputs of the label column '{column}' differ in size: '{most.Name}' varies by {most.Spread:G3}, and '{least.Name}' by {least.Spread:G3}. "
                ) + "One l1 serves them all, so the small ones get too few features, or none. Set StandardizeOutputs = true."
            );
        }

        void OfTags(Func<OutputStatistics, bool> isNamed, string where, string effect)
        {
            if (names.Where((_, k) => isNamed(outputs[k])).ToList() is { Count: > 0 } tags)
                log.Warn(
                    Invariant(
                        $"The label column '{column}' has {tags.Count:N0} tag{(tags.Count == 1 ? "" : "s")} ({Some(tags)}) in {where}, {effect}"
                    )
                );
        }
    }

    public void OfFolds(FoldPlan plan, string? samplingKey, string? time)
    {
        if (!plan.IsFallback)
            return;
        log.Warn(
            $"Too many rows share one value of the {(time is null ? "sampling key" : "time")} column '{time ?? samplingKey}' for folds to go by it, "
                + "so they were dealt at random, and the held-out loss may be too low. Give a column with more, and more even, values, or pass validationData to Fit."
        );
    }

    /// <param name="flaws">The flaws.</param>
    /// <param name="nameOf">A column's feature's name.</param>
    /// <param name="cite">A wild value's column and value, in the user's terms.</param>
    public void OfFlaws(DataFlaws flaws, Func<int, string> nameOf, Func<WildValue, (string Role, string Name, double Value)> cite)
    {
        if (flaws.WildValues.Count > 0)
        {
            var values = flaws.WildValues.Select(wild =>
            {
                var (role, name, value) = cite(wild);
                return Invariant($"the {role} '{name}' is {(float)value}")
                    + (wild.Rows > 1 ? Invariant($" or further out in {wild.Rows:N0} rows") : " in one row");
            });
            log.Warn(
                $"Some values lie far beyond all others of their column: {Some(values, "; ")}. Such a value bends the weights. "
                    + "If it is a mistake or stands for a missing one, correct it or drop its row with FilterRowsByColumn."
            );
        }

        if (flaws.DerivedColumns.Count > 0)
        {
            var columns = flaws.DerivedColumns.Select(derived =>
                $"'{nameOf(derived.Column)}' follows from {Some(derived.Parts.Select(part => nameOf(part.Column)))}"
            );
            log.Warn(
                $"Some features repeat others, up to rounding: {Some(columns, "; ")}. The scores do not suffer, but the weights could be "
                    + "shared among them in other ways. Leave one out if you will read the weights."
            );
        }
    }

    private static string Some(IEnumerable<string?> names) => Some(names.Select(name => $"'{name}'"), ", ");

    private static string Some(IEnumerable<string> items, string separator) =>
        string.Join(separator, items.Take(MostNamed + 1).Select((item, i) => i < MostNamed ? item : "..."));

    /// <summary>A weighted row may stand for many.</summary>
    private void OfRareClasses(string column, string[] classes, ColumnStatistics statistics)
    {
        var rare = classes
            .Where(
                (_, k) =>
                    statistics.ClassRows[k] is > 0 and <= RareClassRows && statistics.ClassShares[k] * statistics.Rows < UsualClassRows
            )
            .ToArray();
        if (rare.Length == 0 || statistics.Rows < UsualClassRows * classes.Length)
            return;
        log.Warn(
            Invariant(
                $"The label column '{column}' has only a row or two of {rare.Length:N0} class{(rare.Length == 1 ? "" : "es")} ({Some(rare)}), "
            ) + "which is too few to learn from. If they are misspelt, correct them; otherwise merge them or drop their rows."
        );
    }
}
