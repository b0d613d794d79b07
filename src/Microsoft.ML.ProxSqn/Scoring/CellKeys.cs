using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Shapes;

namespace Microsoft.ML.Trainers.ProxSqn.Scoring;

/// <summary>What one slot of the predictor's vector stands for, and its weight for each class.</summary>
internal readonly record struct ShapeSlot(SlotMeaning Meaning, double[] Weights);

/// <summary>
/// Gives every cell of every function a whole number, its key, which is a weighted count of the conditions that a row meets. A row with two
/// levels of one category has both of their own effects, and no key for that category's pairs.
/// </summary>
internal sealed class CellKeys
{
    /// <summary>What a level adds to a pair's key on either axis, in multiples of all cells. No other counts give the sums 0, 2, 7 and 9.</summary>
    private static readonly int[] LevelMarks = [2, 7];

    /// <summary>The cells of up to so many levels must not add up to another multiple.</summary>
    private const int MostLevelsAtOnce = 5;

    private readonly Dictionary<Condition, int> _conditions = [];
    private readonly int _span;
    private int _next = 1;

    /// <param name="functions">The functions.</param>
    /// <param name="baselines">Takes what is the same for all rows.</param>
    public CellKeys(FunctionTable[] functions, double[] baselines)
    {
        // Beside its cells, a number has two for beyond its range, and a level one for being unset.
        var sizes = Array.ConvertAll(functions, function => 2 * function.Shares.Length + 2);
        _span = 1 + sizes.Sum() + MostLevelsAtOnce * sizes.DefaultIfEmpty().Max();
        for (var f = 0; f < functions.Length; f++)
        {
            if (functions[f].Axes is [_, _])
                AddPair(f, functions[f]);
            else if (functions[f].Axes[0].Levels is not null)
                AddLevels(f, functions[f], baselines);
            else if (float.IsFinite(functions[f].Axes[0].Minimum))
                AddNumber(f, functions[f]);
        }
        if (Keys.Count > 0 && Keys.Max() >= 1 << 24)
            throw new OverflowException("The shapes have more cells than a Single can number. Lower MaximumNumberOfPairs.");
    }

    /// <summary>By the feature's slot.</summary>
    public IEnumerable<Condition> Conditions => _conditions.Keys;

    /// <summary>How each table's key follows from the conditions.</summary>
    public List<Neuron> Tables { get; } = [];

    public List<float> Keys { get; } = [];

    /// <summary>The slot of each key.</summary>
    public List<ShapeSlot> Slots { get; } = [];

    public static bool HasLine(FunctionTable function) => Array.Exists(function.Slopes, slope => slope != 0);

    /// <summary>The least value that is not NaN's.</summary>
    private static float Present => MathF.BitIncrement(RowBuffer.Missing);

    private void AddNumber(int f, FunctionTable function)
    {
        var axis = function.Axes[0];
        float[] cuts = HasLine(function)
            ? [Present, axis.Minimum, .. axis.Cuts, MathF.BitIncrement(axis.Maximum)]
            : [Present, .. axis.Cuts];
        var first = AddTable(cuts.Select(cut => (new Condition(axis.Slots[0], cut), 1)), cuts.Length + 1);
        AddKey(first, f, axis.Cells() - 1, function, (values, _) => values[^1]);
        for (var met = 1; met <= cuts.Length; met++)
        {
            // Beyond its range a line's slot is 0, so the cell holds the line's end.
            var (cell, end) =
                !HasLine(function) ? (met - 1, 0)
                : met == 1 ? (0, axis.Minimum)
                : met == cuts.Length ? (met - 3, axis.Maximum)
                : (met - 2, 0);
            AddKey(
                first + met,
                f,
                !HasLine(function) || (met > 1 && met < cuts.Length) ? cell
                    : met == 1 ? SlotMeaning.Below
                    : SlotMeaning.Above,
                function,
                (values, slope) => values[cell] + slope * end
            );
        }
    }

    private void AddLevels(int f, FunctionTable function, double[] baselines)
    {
        var axis = function.Axes[0];
        for (var k = 0; k < baselines.Length; k++)
            baselines[k] += function.Values[k][^1];
        for (var level = 0; level < axis.Slots.Length; level++)
            AddKey(
                AddTable([(new Condition(axis.Slots[level], axis.Cuts[level]), 1)], 2) + 1,
                f,
                level,
                function,
                (values, _) => values[level] - values[^1]
            );
    }

    private void AddPair(int f, FunctionTable function)
    {
        var (across, along) = (function.Axes[0], function.Axes[1]);
        var first = AddTable([.. Parts(across, 0, along.Cells()), .. Parts(along, 1, 1)], function.Shares.Length);
        for (var cell = 0; cell < function.Shares.Length; cell++)
            AddKey(
                first + Offset(across, 0, along.Cells(), cell / along.Cells()) + Offset(along, 1, 1, cell % along.Cells()),
                f,
                cell,
                function,
                (values, _) => values[cell]
            );

        // An axis's last cell, in which no condition is met, comes first.
        int Offset(AxisTable axis, int side, int step, int cell) =>
            cell == axis.Cells() - 1 ? 0 : (cell + 1) * step + (axis.Levels is null ? 0 : LevelMarks[side] * _span);

        IEnumerable<(Condition, int)> Parts(AxisTable axis, int side, int step) =>
            axis.Levels is null
                ? axis.Cuts.Prepend(Present).Select(cut => (new Condition(axis.Slots[0], cut), step))
                : axis.Slots.Select((slot, level) => (new Condition(slot, axis.Cuts[level]), Offset(axis, side, step, level)));
    }

    /// <summary>Gives the table's first key.</summary>
    private int AddTable(IEnumerable<(Condition Condition, int Adds)> parts, int cells)
    {
        var inputs = new List<(int, float)>();
        foreach (var (condition, adds) in parts)
        {
            _conditions.TryAdd(condition, _conditions.Count);
            inputs.Add((_conditions[condition], adds));
        }
        Tables.Add(new Neuron(_next, inputs));
        return (_next += cells) - cells;
    }

    private void AddKey(int key, int f, int cell, FunctionTable function, Func<double[], double, double> value)
    {
        Keys.Add(key);
        Slots.Add(new ShapeSlot(new(f, cell), [.. function.Values.Select((values, k) => value(values, function.Slopes[k]))]));
    }
}
