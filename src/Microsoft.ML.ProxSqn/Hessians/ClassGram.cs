using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// Σ ω (diag(c) − uuᵀ) ⊗ x xᵀ on a working set of (column, output) pairs; see <see cref="RowHessian"/>. Entries between two outputs come
/// from one update with the rows u ⊗ x. Each output's own block is summed apart, as the difference would cancel.
/// </summary>
internal unsafe class ClassGram<T> : GramLane<T>
    where T : unmanaged, INumberBase<T>
{
    private readonly Rented<int> _places;
    private readonly Rented<double> _values;
    private readonly int[] _starts,
        _counts;

    public ClassGram(ClassLayout layout, Projection projection, Resources resources)
        : base(projection, new Gram<T>(layout.Places.Length, layout.CommonStarts[^1], resources), resources)
    {
        (Layout, _counts, _starts) = (layout, new int[layout.Sizes.Length], new int[layout.Sizes.Length]);
        Blocks = [.. layout.Sizes.Select((size, k) => new Gram<T>(size, layout.CommonCount(k), resources))];

        // Room for a row's rare entries between the classes, and then for those within each.
        (_places, _values) = (resources.Arena.Array<int>(2L * Gram.Size), resources.Arena.Array<double>(2L * Gram.Size));
        for (int k = 0, next = Gram.Size; k < _starts.Length; next += layout.Sizes[k++])
            _starts[k] = next;
    }

    protected ClassLayout Layout { get; }

    protected Gram<T>[] Blocks { get; }

    [MethodImpl(Jit.Hot)]
    public override void Flush()
    {
        base.Flush();
        foreach (var block in Blocks)
            block.Flush();
        var (classes, inClass) = (Layout.Classes, Layout.PlacesInClass);
        for (var i = 0; i < Gram.Size; i++)
        {
            T* row = Gram.Row(i),
                own = Blocks[classes[i]].Row(inClass[i]);
            for (var j = 0; j <= i; j++)
                row[j] = classes[j] == classes[i] ? own[inClass[j]] : -row[j];
        }
        foreach (var block in Blocks)
            block.Dispose();
        _places.Dispose();
        _values.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    protected override void Add(int number, double weight, ReadOnlySpan<double> curvatures)
    {
        var (root, form) = (Math.Sqrt(weight), Layout.Form);
        fixed (
            int* places = _places.Span,
                classes = Layout.Classes,
                inClass = Layout.PlacesInClass,
                starts = _starts,
                counts = _counts,
                rareStarts = Layout.RareStarts
        )
        fixed (
            double* values = _values.Span,
                c = curvatures
        )
        {
            var between = 0;
            for (var at = 0; at < Row.RareCount; at++)
            {
                var value = Row.RareValues[at];
                for (int place = rareStarts[Row.RareSlots[at]], end = rareStarts[Row.RareSlots[at] + 1]; place < end; place++)
                {
                    var k = classes[place];
                    var own = starts[k] + counts[k]++;
                    (places[own], values[own]) = (inClass[place], value);
                    (places[between], values[between]) = (place, value * form.Factor(c[k]));
                    between += form.Factor(c[k]) >= Gram<T>.LeastFactor ? 1 : 0;
                }
            }
            for (var k = 0; k < Blocks.Length; k++)
            {
                Fill(k, root * form.Factor(c[k]), Gram.Next + Layout.CommonStarts[k]);
                if (Math.Sqrt(weight * form.Diagonal(c[k])) is > Gram<T>.LeastFactor and var factor)
                {
                    Fill(k, factor, Blocks[k].Next);
                    Blocks[k].Add(places + starts[k], values + starts[k], counts[k], factor);
                }
                counts[k] = 0;
            }
            Gram.Add(places, values, between, root);
        }
    }

    /// <summary>A factor times the row's values in a class's common columns.</summary>
    [MethodImpl(Jit.Inline)]
    protected void Fill(int k, double factor, T* target)
    {
        var values = Row.Common;
        var slots = Layout.Slots.AsSpan(Layout.CommonStarts[k], Layout.CommonCount(k));
        factor = factor < Gram<T>.LeastFactor ? 0 : factor;
        for (var i = 0; i < slots.Length; i++)
            target[i] = Vectors.FromDouble<T>(factor * values[slots[i]]);
    }
}
