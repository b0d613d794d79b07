using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Shapes;

namespace Microsoft.ML.Trainers.ProxSqn.Scoring;

/// <summary>
/// The stock transforms that make a vector in which a model with shapes is linear: a 1 in the slot of each function's cell, then each line's
/// feature if it is within its range, and then the slots that only have a line.
/// </summary>
internal sealed class ShapeFeatures
{
    /// <summary>Adding the second absorbs any Single times the first, so that taking it off again leaves exactly 0.</summary>
    private const float Shrink = 1f / (1 << 30),
        Absorbing = 2.1267648e37f;

    /// <summary>Added to make a vector dense. It is lost in any number that counts.</summary>
    private const float Trace = 1e-20f;

    private readonly StockChain _chain;
    private readonly Vector _features;

    /// <param name="model">The shapes.</param>
    /// <param name="schema">The data's columns.</param>
    /// <param name="features">The feature column.</param>
    /// <param name="output">The column to make.</param>
    public ShapeFeatures(ShapeModel model, DataViewSchema schema, string features, string output)
    {
        (_chain, _features, Biases) = (
            new StockChain(schema),
            new Vector(features, ((VectorDataViewType)schema[features].Type).Size),
            [.. model.Baselines]
        );
        var (functions, parts) = (model.Functions, new List<Vector>());
        var cells = new CellKeys(functions, Biases);
        var lines = Enumerable
            .Range(0, functions.Length)
            .Where(f => CellKeys.HasLine(functions[f]))
            .OrderBy(f => functions[f].Axes[0].Slots[0])
            .ToLookup(f => float.IsFinite(functions[f].Axes[0].Minimum));
        if (cells.Keys.Count > 0)
        {
            var (values, conditions) = Read([.. cells.Conditions]);
            parts.Add(_chain.Count(_chain.Linear(_chain.Test(values, conditions, Trace), cells.Tables), [.. cells.Keys]));
            Slots.AddRange(cells.Slots);
        }
        if (lines.Contains(true))
        {
            parts.Add(WithinRange([.. lines[true].Select(f => functions[f].Axes[0])]));
            Slots.AddRange(lines[true].Select(f => new ShapeSlot(new(f, SlotMeaning.Line), functions[f].Slopes)));
        }
        foreach (var f in lines[false])
        {
            Slots.Add(new ShapeSlot(new(f, SlotMeaning.Line), functions[f].Slopes));
            Vectors.AddScaled(1, Array.ConvertAll(functions[f].Values, values => values[0]), Biases);
        }

        // A model without functions still needs a slot to be linear in.
        if (lines.Contains(false) || parts.Count == 0)
            parts.Add(
                _chain.Impute(_chain.Gather(_features, [.. lines[false].Select(f => functions[f].Axes[0].Slots[0]).DefaultIfEmpty()]), 0)
            );
        Length = _chain.Concatenate([.. parts], output).Length;
        Steps = _chain.Finish();
    }

    public TransformerChain<ITransformer> Steps { get; }

    public int Length { get; }

    public List<ShapeSlot> Slots { get; } = [];

    public double[] Biases { get; }

    /// <summary>The slots that some conditions are about, dense and with NaN below all numbers, and the conditions on that vector.</summary>
    private (Vector Values, List<Condition> Conditions) Read(List<Condition> conditions)
    {
        int[] slots = [.. conditions.Select(condition => condition.Slot).Distinct().Order()];
        var thresholds = conditions.ToLookup(condition => condition.Slot, condition => Math.Abs(condition.Threshold));
        var traces = Array.ConvertAll(
            slots,
            slot => -Math.Clamp(1e-9f * thresholds[slot].Where(float.IsNormal).DefaultIfEmpty(1).Min(), 1e-37f, Trace)
        );
        return (
            _chain.Affine(_chain.Impute(_chain.Gather(_features, slots), RowBuffer.Missing), traces, 1),
            conditions.ConvertAll(condition => condition with { Slot = Array.BinarySearch(slots, condition.Slot) })
        );
    }

    /// <summary>Each number where it is within its range, and otherwise 0. No stock transformer that exports to ONNX clamps or multiplies.</summary>
    private Vector WithinRange(List<AxisTable> axes)
    {
        var (values, ends) = Read([
            .. axes.SelectMany(axis =>
                new Condition[] { new(axis.Slots[0], axis.Minimum), new(axis.Slots[0], MathF.BitIncrement(axis.Maximum)) }
            ),
        ]);
        var lines = Enumerable.Range(0, axes.Count).ToList();
        var outside = _chain.Linear(_chain.Test(values, ends, 1), lines.ConvertAll(j => new Neuron(1, [(2 * j, -1), (2 * j + 1, 1)])));

        // The sum comes twice, so that an infinite number becomes NaN below, and then 0.
        var absorbed = _chain.Linear(
            _chain.Concatenate([values, outside]),
            [.. lines.SelectMany(j => new Neuron[] { Sum(j), Sum(j), new(0, [(axes.Count + j, Absorbing)]) })]
        );
        var kept = _chain.Linear(absorbed, lines.ConvertAll(j => new Neuron(0, [(3 * j, 2), (3 * j + 1, -1), (3 * j + 2, -1)])));
        return _chain.Affine(_chain.Impute(_chain.Gather(kept, [.. lines]), 0), null, 1 / Shrink);

        Neuron Sum(int j) => new(0, [(j, Shrink), (axes.Count + j, Absorbing)]);
    }
}
