using Microsoft.ML.Trainers.ProxSqn.Shapes;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// One feature of a <see cref="Shape"/>, divided into cells. A number has one below its first cut, one from each cut up, and a last one for NaN. A category
/// has one for each of its <see cref="Levels"/>, and a last one for all others.
/// </summary>
public sealed class ShapeAxis
{
    private readonly AxisTable _table;

    internal ShapeAxis(AxisTable table) => _table = table;

    /// <summary>The slot's name, or that of a one-hot column.</summary>
    public string Name => _table.Name;

    /// <summary>A number's place in the feature vector, or that of each level.</summary>
    public IReadOnlyList<int> Slots => _table.Slots.AsReadOnly();

    /// <summary>The levels that the shape tells apart. Empty for a number.</summary>
    public IReadOnlyList<string> Levels => (_table.Levels ?? []).AsReadOnly();

    /// <summary>A number's cuts, rising, in its own units. Empty for a category.</summary>
    public IReadOnlyList<float> Cuts => (_table.Levels is null ? _table.Cuts : []).AsReadOnly();

    /// <summary>The number of cells.</summary>
    public int CellCount => _table.Cells();

    /// <summary>A number's least ordinary value in training, below which its shape is flat. It is −∞ for a slot that only has a line.</summary>
    public float Minimum => _table.Minimum;

    /// <summary>Its greatest, above which the shape is flat.</summary>
    public float Maximum => _table.Maximum;

    /// <summary>
    /// The share of the training rows in each of some equal parts from <see cref="Minimum"/> to <see cref="Maximum"/>, or in each cell of a
    /// category. Empty for a slot that only has a line.
    /// </summary>
    public IReadOnlyList<double> Density => _table.Density.AsReadOnly();
}
