using Microsoft.ML.Trainers.ProxSqn.Shapes;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// What one feature, or one pair of features, adds to a model's margin: the value of the row's cell, plus <see cref="Slope"/> times the
/// feature. A feature's own shape has a mean of 0 over the training rows. A pair's holds only what the two features' own shapes cannot.
/// </summary>
public sealed class Shape
{
    internal Shape(FunctionTable table, int classIndex, string? className) =>
        (Table, ClassIndex, ClassName, Axes) = (table, classIndex, className, Array.ConvertAll(table.Axes, axis => new ShapeAxis(axis)));

    /// <summary>The feature's name, or both of a pair's.</summary>
    public string Name => Table.Name();

    /// <summary>The feature, or the two of a pair.</summary>
    public IReadOnlyList<ShapeAxis> Axes { get; }

    /// <summary>The class that it belongs to, from 0. It is 0 for all but multiclass models.</summary>
    public int ClassIndex { get; }

    /// <summary>That class's name, or null if the model is not a multiclass one.</summary>
    public string? ClassName { get; }

    /// <summary>Its standard deviation over the training rows, in the margin's units.</summary>
    public double Importance => Table.Importances[ClassIndex];

    /// <summary>The value of each cell. A pair's cell (i, j) is at i·<see cref="ShapeAxis.CellCount"/> of the second axis + j.</summary>
    public IReadOnlyList<double> Values => Table.Values[ClassIndex].AsReadOnly();

    /// <summary>
    /// What each unit of the feature adds to its cell's value. The feature is held within <see cref="ShapeAxis.Minimum"/> and
    /// <see cref="ShapeAxis.Maximum"/> for that. It is 0 for categories and pairs.
    /// </summary>
    public double Slope => Table.Slopes[ClassIndex];

    /// <summary>The whole value for NaN, in both features of a pair. It is the last of the <see cref="Values"/>.</summary>
    public double MissingValue => Table.Values[ClassIndex][^1];

    internal FunctionTable Table { get; }

    /// <summary>What it adds to the margin of a row.</summary>
    /// <param name="features">The row's whole feature vector, as the trainer saw it.</param>
    /// <exception cref="ArgumentException">The vector is too short.</exception>
    public double GetValue(ReadOnlySpan<float> features)
    {
        var cell = 0;
        foreach (var axis in Table.Axes)
        {
            if (axis.Slots.Max() >= features.Length)
                throw new ArgumentException(
                    $"The shape needs slot {axis.Slots.Max()}, but there are {features.Length}. Give the whole feature vector.",
                    nameof(features)
                );
            cell = cell * axis.Cells();
            if (axis.Levels is null)
            {
                var value = features[axis.Slots[0]];
                cell += value > float.MinValue ? axis.Cuts.Count(cut => value >= cut) : axis.Cells() - 1;
                continue;
            }

            List<int> levels = [];
            for (var level = 0; level < axis.Slots.Length; level++)
            {
                if (features[axis.Slots[level]] >= axis.Cuts[level])
                    levels.Add(level);
            }
            if (levels.Count > 1)
                return Axes.Count > 1 ? 0 : MissingValue + levels.Sum(level => Values[level] - MissingValue);
            cell += levels.Count == 0 ? axis.Slots.Length : levels[0];
        }
        var number = features[Table.Axes[0].Slots[0]];
        return Values[cell] + (Slope != 0 && number > float.MinValue ? Slope * Math.Clamp(number, Axes[0].Minimum, Axes[0].Maximum) : 0);
    }

    /// <summary>The name and the importance.</summary>
    public override string ToString() =>
        FormattableString.Invariant($"{Name}{(ClassName is null ? "" : $" [{ClassName}]")}: {Importance:G3}");
}
