using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Terms;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Shapes;

/// <summary>Names for variables and terms, from those of the slots.</summary>
/// <param name="basis">The terms.</param>
/// <param name="slot">A slot's name.</param>
/// <param name="range">A name for the slots from one to another.</param>
internal sealed class TermNames(TermBasis basis, Func<int, string> slot, Func<int, int, string> range)
{
    public string Slot(int index) => slot(index);

    public string Of(Ordinal ordinal) => slot(ordinal.Slot);

    public string Of(Category category) =>
        Prefix(category) is { Length: > 1 } prefix ? prefix[..^1] : range(category.Slots[0], category.Slots[^1]);

    public string Level(Category category, int level) => slot(category.Slots[level])[Prefix(category).Length..];

    /// <summary>A column of the basis, as in <c>Age ≥ 30.5 and City.Oslo</c>.</summary>
    public string Term(int column)
    {
        if (column < basis.Book.Width)
            return slot(basis.Book.SlotOf(column));
        if (basis.GridOf(column) is not { } grid)
            return Of((Ordinal)basis.Book.Variables[basis.VariableOfLine(column)]);
        var (one, other) = TermBasis.SidesOf(grid, column);
        return grid.IsPair ? $"{Of(grid.Across, one)} and {Of(grid.Along, other)}" : Of(grid.Across, one);
    }

    private string Of(Axis axis, Side side) =>
        (basis.Book.Variables[axis.Variable], side.Kind) switch
        {
            (Ordinal ordinal, SideKind.Cut) => Invariant($"{Of(ordinal)} {(side.IsNegated ? "<" : "≥")} {ordinal.Cuts[side.First]}"),
            (Ordinal ordinal, _) => $"{Of(ordinal)} is missing",
            (var category, _) => (side.IsNegated ? "not " : "") + slot(category.SlotOf(side)),
        };

    /// <summary>What all levels' names start with, up to a dot or an equals sign.</summary>
    private string Prefix(Category category)
    {
        var first = slot(category.Slots[0]);
        var shared = category.Slots.Min(other => first.AsSpan().CommonPrefixLength(slot(other)));
        return first[..(first.AsSpan(0, shared).IndexOfAny('.', '=') + 1)];
    }
}
