using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Slots of a feature vector that came from one column.</summary>
/// <param name="Name">The column, after those that it was concatenated into, with dots between. Empty for the whole vector.</param>
/// <param name="First">The first slot.</param>
/// <param name="Count">The number of slots.</param>
/// <param name="IsCategory">Whether the slots encode one category.</param>
internal sealed record FeaturePart(string Name, int First, int Count, bool IsCategory);

/// <summary>
/// Finds the columns that a feature vector was made of, by following the view back through its transforms. The schema does not
/// tell: a plain array's slots have no names, and not every one-hot column is annotated. The trail ends at a loader, and at any
/// transform that is not known to keep each slot in its place.
/// </summary>
internal static class FeatureParts
{
    public static List<FeaturePart> Of(IDataView view, string column) => [.. Within(view, column, "", 0)];

    private static IEnumerable<FeaturePart> Within(IDataView view, string column, string name, int first)
    {
        if (view.Schema[column].Type is not VectorDataViewType || Origin(view, column) is not var (source, transformer))
            return [];
        var inputs = NonPublic.InputsOf(transformer, column);
        return transformer switch
        {
            ColumnConcatenatingTransformer => Concatenated(source, inputs, name, first),
            KeyToVectorMappingTransformer or KeyToBinaryVectorMappingTransformer => Categories(
                source.Schema[inputs[0]].Type,
                new FeaturePart(name, first, Size(view.Schema[column].Type), IsCategory: true),
                mayBeBag: transformer is KeyToVectorMappingTransformer
            ),
            ColumnCopyingTransformer
            or NormalizingTransformer
            or LpNormNormalizingTransformer
            or MissingValueReplacingTransformer
            or TypeConvertingTransformer => Within(source, inputs[0], name, first),
            _ => [],
        };
    }

    private static IEnumerable<FeaturePart> Concatenated(IDataView source, string[] inputs, string name, int first)
    {
        foreach (var input in inputs)
        {
            var part = new FeaturePart(name.Length == 0 ? input : $"{name}.{input}", first, Size(source.Schema[input].Type), false);
            foreach (var found in Within(source, input, part.Name, first).Prepend(part))
                yield return found;
            first += part.Count;
        }
    }

    /// <summary>A vector of keys gives one category for each key, unless they are counted into one bag.</summary>
    private static IEnumerable<FeaturePart> Categories(DataViewType keys, FeaturePart whole, bool mayBeBag)
    {
        var isBag = mayBeBag && ((keys as VectorDataViewType)?.ItemType ?? keys) is KeyDataViewType key && key.Count == (ulong)whole.Count;
        var count = isBag ? 1 : Size(keys);
        return Enumerable
            .Range(0, count)
            .Select(i => whole with { First = whole.First + i * (whole.Count / count), Count = whole.Count / count });
    }

    /// <summary>The transformer that made a column, and the view that it read, if it is one of ML.NET's row mappers.</summary>
    private static (IDataView Source, ITransformer Transformer)? Origin(IDataView view, string column)
    {
        for (; NonPublic.SourceOf(view) is { } source; view = source)
        {
            // A transform that makes a column anew hides the old one, and so has more of that name than its source.
            int Named(IDataView rows) => rows.Schema.Count(other => other.Name == column);
            if (Named(view) > Named(source))
                return NonPublic.TransformerOf(view) is { } transformer ? (source, transformer) : null;
        }
        return null;
    }

    private static int Size(DataViewType type) => (type as VectorDataViewType)?.Size ?? 1;
}
