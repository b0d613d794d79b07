using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Finds the one-hot columns within a feature vector, and their names.</summary>
internal static class OneHotColumns
{
    /// <summary>It holds each column's first and last slot. Concatenate moves them to their places in the whole vector.</summary>
    private const string Annotation = "CategoricalSlotRanges";

    /// <summary>The annotation's numbers, or none if it is missing.</summary>
    public static int[] Ends(DataViewSchema.Column features)
    {
        if (
            features.Annotations.Schema.GetColumnOrNull(Annotation)?.Type is not VectorDataViewType type
            || type.ItemType.RawType != typeof(int)
        )
            return [];
        VBuffer<int> ends = default;
        features.Annotations.GetValue(Annotation, ref ends);
        return [.. ends.DenseValues()];
    }

    /// <summary>Those of <see cref="Find"/>, for a fit that needs them. It throws if there are none.</summary>
    public static IEnumerable<FeatureGroup> Of(DataViewSchema.Column features, List<FeaturePart> parts, SlotNames names, int width)
    {
        if (!Ends(features).Chunk(2).All(range => IsWithin(range, width)))
            throw Error($"has a {Annotation} annotation that is not pairs of a first and a last slot from 0 to {width - 1}. Correct it.");
        var found = Find(features, parts, names, width).ToList();
        if (found.Count == 0)
        {
            throw Error(
                $"has no {Annotation} annotation, and cannot be traced back to a one-hot encoding. "
                    + "Put OneHotEncoding and Concatenate right before the trainer, or name the groups in FeatureRules with IsGroup."
            );
        }
        return found;

        ArgumentException Error(string problem) =>
            new(ReportText.Printable($"GroupCategories is set, but the column '{features.Name}' {problem}"));
    }

    /// <summary>Those that the annotation lists, and those that were traced to an encoding: a bag or a normalized one has no annotation.</summary>
    public static IEnumerable<FeatureGroup> Find(DataViewSchema.Column features, List<FeaturePart> parts, SlotNames names, int width) =>
        Ends(features)
            .Chunk(2)
            .Where(range => IsWithin(range, width))
            .Select(range => (First: range[0], Last: range[1]))
            .Union(parts.Where(part => part.IsCategory).Select(part => (part.First, Last: part.First + part.Count - 1)))
            .Select(range => new FeatureGroup(
                NameOf(range.First, range.Last, names, width)
                    ?? parts.Find(part => (part.First, part.First + part.Count - 1) == range && part.Name.Length > 0)?.Name
                    ?? names.Range(range.First, range.Last),
                [.. Enumerable.Range(range.First, range.Last - range.First + 1)]
            ));

    private static bool IsWithin(int[] range, int width) => range is [>= 0 and var first, var last] && first <= last && last < width;

    /// <summary>The shortest start, up to a dot, that all its slots have and its neighbors do not. A level may have dots of its own.</summary>
    private static string? NameOf(int first, int last, SlotNames names, int width)
    {
        var name = names.Feature(first);
        for (var dot = name.IndexOf('.'); dot > 0; dot = name.IndexOf('.', dot + 1))
        {
            var prefix = name[..(dot + 1)];
            bool Has(int slot) => slot >= 0 && slot < width && names.Feature(slot).StartsWith(prefix, StringComparison.Ordinal);
            if (!Has(first - 1) && !Has(last + 1) && Enumerable.Range(first, last - first + 1).All(Has))
                return name[..dot];
        }
        return null;
    }
}
