using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Shapes;

// These records are the format in which a .zip describes its shapes, so their members keep their names and meanings.

/// <summary>One feature of a function. See <see cref="ShapeAxis"/>.</summary>
/// <param name="Name">Its name.</param>
/// <param name="Slots">A number's slot, or each level's.</param>
/// <param name="Levels">A category's levels, or null for a number.</param>
/// <param name="Cuts">Where each of a number's cells but the first begins, or the value from which each level's slot counts as set.</param>
/// <param name="Minimum">Below it a number's line is flat.</param>
/// <param name="Maximum">Above it too.</param>
/// <param name="Density">The shares of the rows in even parts of that range, or in a category's cells.</param>
internal sealed record AxisTable(string Name, int[] Slots, string[]? Levels, float[] Cuts, float Minimum, float Maximum, double[] Density)
{
    /// <summary>The last is for NaN, or for a row with none of the levels.</summary>
    public int Cells() => Cuts.Length + (Levels is null ? 2 : 1);

    public string CellName(int cell) =>
        Levels is not null ? $"{Name} is {(cell < Levels.Length ? Levels[cell] : "another")}"
        : cell > Cuts.Length ? $"{Name} is missing"
        : Cuts.Length == 0 ? $"{Name} is present"
        : cell == 0 ? Invariant($"{Name} < {Cuts[0]}")
        : cell == Cuts.Length ? Invariant($"{Name} ≥ {Cuts[^1]}")
        : Invariant($"{Cuts[cell - 1]} ≤ {Name} < {Cuts[cell]}");
}

/// <summary>A function of one feature or two, for all classes.</summary>
/// <param name="Axes">The features.</param>
/// <param name="Values">By class, and then by cell. The last axis's cells lie next to each other.</param>
/// <param name="Slopes">By class, the slope of a number's line.</param>
/// <param name="Importances">By class, its standard deviation over the training rows.</param>
/// <param name="Shares">The share of those rows in each cell.</param>
internal sealed record FunctionTable(AxisTable[] Axes, double[][] Values, double[] Slopes, double[] Importances, double[] Shares)
{
    public string Name() => string.Join(" × ", Axes.Select(axis => axis.Name));
}

/// <summary>A margin is its class's baseline plus the value of every function.</summary>
internal sealed record ShapeModel(FunctionTable[] Functions, double[] Baselines, string[]? Classes)
{
    /// <summary>Each function of each class that has any effect, by falling importance.</summary>
    public List<Shape> ByImportance() =>
        [
            .. Functions
                .SelectMany(function =>
                    Enumerable
                        .Range(0, Baselines.Length)
                        .Where(k => function.Slopes[k] != 0 || Array.Exists(function.Values[k], value => value != 0))
                        .Select(k => new Shape(function, k, Classes?[k]))
                )
                .OrderByDescending(shape => shape.Importance),
        ];
}
