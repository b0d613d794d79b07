using Microsoft.ML.Data;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>The names of the features and classes. Slot names can be slow to produce, so they are fetched when first needed.</summary>
/// <param name="features">The feature column.</param>
/// <param name="classes">The classes, if there are any.</param>
/// <param name="stem">What slots without a name are called after, if not that column.</param>
internal sealed class SlotNames(DataViewSchema.Column features, string[]? classes, string? stem = null)
{
    private readonly Lazy<VBuffer<ReadOnlyMemory<char>>> _slots = new(() =>
    {
        VBuffer<ReadOnlyMemory<char>> names = default;
        if (features.HasSlotNames())
            features.GetSlotNames(ref names);
        return names;
    });

    public string[]? Classes => classes;

    /// <summary>If set, the names that it gives take the place of the slots'.</summary>
    public Func<int, string?>? Terms { get; init; }

    /// <summary>The slots that have a name.</summary>
    public IEnumerable<(int Index, string Name)> Named =>
        _slots.Value.Items().Where(slot => !slot.Value.IsEmpty).Select(slot => (slot.Key, slot.Value.ToString()));

    /// <summary>A name for the slots from one to another, both included.</summary>
    public string Range(int first, int last) => first == last ? Feature(first) : $"{stem ?? features.Name}[{first}-{last}]";

    public string Feature(int index) =>
        Terms?.Invoke(index) is { } term ? term
        : index < _slots.Value.Length && _slots.Value.GetItemOrDefault(index) is { IsEmpty: false } name ? name.ToString()
        : $"{stem ?? features.Name}[{index}]";
}
