using Microsoft.ML.Trainers.ProxSqn.Shapes;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Scoring;

/// <summary>A slot of the vector that a model with shapes is linear in.</summary>
/// <param name="Function">The function that it is part of.</param>
/// <param name="Cell">The cell in which it is 1, or one of the constants.</param>
internal readonly record struct SlotMeaning(int Function, int Cell)
{
    /// <summary>It holds the feature itself, or is 1 where that lies below or above its line's range.</summary>
    public const int Line = -1,
        Below = -2,
        Above = -3;

    public string Name(FunctionTable function) =>
        (Cell, function.Axes) switch
        {
            (Line, [var axis]) => axis.Name,
            (Below, [var axis]) => Invariant($"{axis.Name} < {axis.Minimum}"),
            (Above, [var axis]) => Invariant($"{axis.Name} > {axis.Maximum}"),
            (_, [var first, var second]) => $"{first.CellName(Cell / second.Cells())} and {second.CellName(Cell % second.Cells())}",
            _ => function.Axes[0].CellName(Cell),
        };
}
