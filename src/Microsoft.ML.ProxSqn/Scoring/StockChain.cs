using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Transforms;

namespace Microsoft.ML.Trainers.ProxSqn.Scoring;

/// <summary>A vector column of a <see cref="StockChain"/>.</summary>
internal sealed record Vector(string Name, int Length);

/// <summary>That a slot of a vector is at least some value.</summary>
internal readonly record struct Condition(int Slot, float Threshold);

/// <summary>One output of a linear layer.</summary>
internal sealed record Neuron(float Bias, List<(int Slot, float Weight)> Inputs);

/// <summary>
/// Builds vector operations from those of ML.NET's own transformers that export to ONNX. A getter computes its inputs anew at every call, so each
/// use of a column costs all that leads up to it. A linear layer makes dense copies of its weights for sparse input, so it only gets dense.
/// </summary>
internal sealed class StockChain(DataViewSchema schema)
{
    private readonly MLContext _context = StockContext.Shared;
    private readonly HashSet<string> _taken = [.. schema.Select(column => column.Name)];
    private readonly List<string> _temporary = [];
    private readonly List<ITransformer> _steps = [];

    /// <summary>Some of a column's slots, in rising order.</summary>
    public Vector Gather(Vector from, int[] slots) =>
        slots.Length == from.Length ? from : Add(slots.Length, name => NonPublic.KeepSlots(_context, name, from.Name, slots, from.Length));

    /// <summary>Replaces NaN by a value.</summary>
    public Vector Impute(Vector from, float value) =>
        Add(
            from.Length,
            name =>
                _context
                    .Transforms.ReplaceMissingValues(
                        name,
                        from.Name,
                        value == 0
                            ? MissingValueReplacingEstimator.ReplacementMode.DefaultValue
                            : MissingValueReplacingEstimator.ReplacementMode.Minimum
                    )
                    .Fit(new StandInView(from.Name, Filled(value == 0 ? 0 : from.Length, value), TypeOf(from)))
        );

    /// <summary>(x − offset)·scale. The result is dense if it has no zeros.</summary>
    public Vector Affine(Vector from, float[]? offsets, float scale) =>
        Add(from.Length, name => NonPublic.Affine(_context, name, from.Name, offsets, Filled(from.Length, scale)));

    /// <summary>Each output adds up its inputs in no particular order. There are at least two, so there may be one more than was asked for.</summary>
    public Vector Linear(Vector from, List<Neuron> outputs)
    {
        List<Neuron> all = outputs.Count > 1 ? outputs : [.. outputs, new Neuron(0, [])];
        var weights = all.ConvertAll(output => ModelWeights.ToBuffer(output.Inputs, from.Length, isDense: false));
        var layer = NonPublic.MulticlassModel<LinearMulticlassModelParameters>(
            _context,
            [.. weights],
            [.. all.Select(output => output.Bias)],
            null
        );
        _steps.Add(NonPublic.MulticlassTransformer(_context, layer, SchemaOf(from), from.Name, label: null, predictedLabel: NewName()));
        if (!_temporary.Contains("Score"))
            _temporary.Add("Score");
        return Add(
            all.Count,
            name => _context.Transforms.CopyColumns(name, "Score").Fit(new StandInView("Score", [], TypeOf(new("Score", all.Count))))
        );
    }

    /// <summary>For each condition, <paramref name="floor"/> plus 1 if it holds. The floor keeps the result dense.</summary>
    public Vector Test(Vector from, IEnumerable<Condition> conditions, float floor)
    {
        var excesses = Linear(from, [.. conditions.Select(condition => new Neuron(-condition.Threshold, [(condition.Slot, 1)]))]);

        // Times ∞, an excess of 0 is NaN and a positive one ∞, which less ∞ is NaN too. A negative one stays −∞.
        var marks = Affine(Affine(excesses, null, float.PositiveInfinity), Filled(excesses.Length, float.PositiveInfinity), 1);
        var truths = Add(
            marks.Length,
            name => _context.Transforms.IndicateMissingValues(name, marks.Name).Fit(new StandInView(marks.Name, [], TypeOf(marks)))
        );
        var ones = Add(
            marks.Length,
            name =>
                _context
                    .Transforms.Conversion.ConvertType(name, truths.Name, DataKind.Single)
                    .Fit(new StandInView(truths.Name, [], TypeOf(truths, BooleanDataViewType.Instance)))
        );
        return Affine(ones, Filled(ones.Length, -floor), 1);
    }

    /// <summary>A slot for each key, which counts the values that equal it.</summary>
    public Vector Count(Vector from, float[] keys)
    {
        var numbers = Add(
            from.Length,
            name =>
                _context
                    .Transforms.Conversion.MapValueToKey(name, from.Name, keys.Length)
                    .Fit(new StandInView(from.Name, keys, TypeOf(new(from.Name, keys.Length))))
        );
        return Add(
            keys.Length,
            name =>
                _context
                    .Transforms.Conversion.MapKeyToVector(name, numbers.Name, outputCountVector: true)
                    .Fit(new StandInView(numbers.Name, [], TypeOf(numbers, new KeyDataViewType(typeof(uint), keys.Length))))
        );
    }

    public Vector Concatenate(Vector[] parts, string? name = null) =>
        Add(
            parts.Sum(part => part.Length),
            own =>
                _context
                    .Transforms.Concatenate(name ?? own, [.. parts.Select(part => part.Name)])
                    .Fit(new StandInView(parts.Select(part => part.Name), [], TypeOf(parts[0]))),
            name
        );

    /// <summary>The steps, with a last one that drops their columns.</summary>
    public TransformerChain<ITransformer> Finish() =>
        new([
            .. _steps,
            _context.Transforms.DropColumns([.. _temporary]).Fit(new StandInView(_temporary, [], new(NumberDataViewType.Single, 1))),
        ]);

    private static float[] Filled(int length, float value) => [.. Enumerable.Repeat(value, length)];

    private static VectorDataViewType TypeOf(Vector vector, PrimitiveDataViewType? item = null) =>
        new(item ?? NumberDataViewType.Single, vector.Length);

    private static DataViewSchema SchemaOf(Vector vector) => new StandInView(vector.Name, [], TypeOf(vector)).Schema;

    private Vector Add(int length, Func<string, ITransformer> step, string? name = null)
    {
        _steps.Add(step(name ??= NewName()));
        return new Vector(name, length);
    }

    private string NewName()
    {
        var name = $"Shapes{_temporary.Count}";
        while (_taken.Contains(name))
            name += "_";
        _temporary.Add(name);
        return name;
    }
}
