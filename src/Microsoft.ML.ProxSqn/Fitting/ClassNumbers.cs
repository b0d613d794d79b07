using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Loading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>
/// Recognizes classes that are numbered from 0, of which the training rows lack some. ML.NET's evaluator takes such a label as a
/// place in the scores, so the missing classes must keep theirs. Other numbers, such as 1 to 5 or years, are mere names.
/// </summary>
internal static class ClassNumbers
{
    /// <summary>TrainTestSplit and CrossValidate filter the rows by a column whose name holds this.</summary>
    private const string SplitColumn = "SplitColumn";

    /// <summary>K, if the classes are 0 to K − 1 with gaps. Otherwise null.</summary>
    /// <param name="classes">The names of the classes that the training rows have.</param>
    /// <param name="data">The training rows.</param>
    /// <param name="label">The label column.</param>
    /// <param name="throwIfCancelled">Ends a long read.</param>
    public static int? CountWithGaps(string[] classes, IDataView data, string label, Action throwIfCancelled)
    {
        var numbers = classes.Select(name => double.Parse(name, CultureInfo.InvariantCulture)).ToHashSet();
        if (!numbers.All(IsPlace) || numbers.Max() == numbers.Count - 1)
            return null;

        // Rows that lack class 0 look just like classes that start at 1. Only the rows that they were split from can tell.
        return Count(numbers)
            ?? (BeforeSplit(data) is { } whole && AddLabels(numbers, whole, label, throwIfCancelled) ? Count(numbers) : null);
    }

    private static bool IsPlace(double number) => number is >= 0 and < ClassLabels.MostClasses && double.IsInteger(number);

    /// <summary>A few rare classes may be missing. With over a third missing, as in 0, 2, 4, the numbers are codes.</summary>
    private static int? Count(HashSet<double> numbers) =>
        numbers.Contains(0) && (int)numbers.Max() + 1 is var count && 3 * numbers.Count >= 2 * count ? count : null;

    /// <summary>The rows before the first split, if there was one.</summary>
    private static IDataView? BeforeSplit(IDataView data)
    {
        IDataView? whole = null;
        for (var view = data; view is not null; view = NonPublic.SourceOf(view))
            whole = view.Schema.Any(column => column.Name.Contains(SplitColumn, StringComparison.Ordinal)) ? view : whole;
        return whole;
    }

    /// <summary>False if the view has no such label, or one that cannot be a place.</summary>
    private static bool AddLabels(HashSet<double> numbers, IDataView data, string label, Action throwIfCancelled)
    {
        if (data.Schema.GetColumnOrNull(label) is not { Type: NumberDataViewType } column)
            return false;
        using var cursor = data.GetRowCursor([column]);
        var reader = NumberReader.For(cursor, column);
        while (cursor.MoveNext())
        {
            throwIfCancelled();
            var number = reader.Read();
            if (IsPlace(number))
                numbers.Add(number);
            else if (!double.IsNaN(number))
                return false;
        }
        return true;
    }
}
