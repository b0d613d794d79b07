using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// A coupled <see cref="RowHessian"/> from sampled pairs of classes, for dense rows. It is Σ uₖuₗ (eₖ − eₗ)(eₖ − eₗ)ᵀ over the pairs, and
/// most rows are in doubt between two or three classes only. Each pair of each row is taken by a chance in proportion to its part
/// in the two classes' curvature, so the estimate is unbiased and positive semidefinite.
/// </summary>
internal sealed unsafe class PairGram<T> : ClassGram<T>
    where T : unmanaged, INumberBase<T>
{
    /// <summary>Rows in a pair's panel. There are many panels, so they are shallower than a whole matrix's.</summary>
    private const int Depth = 64;

    private readonly double[] _rates,
        _within;

    // Each class's exact curvature in each slot.
    private readonly double[] _diagonal;
    private readonly Slab _panels;
    private readonly int[] _filled;
    private readonly int _stride,
        _slots;

    /// <param name="layout">The order of the coordinates, all of which are common.</param>
    /// <param name="projection">The slots.</param>
    /// <param name="rates">See <see cref="Rates"/>.</param>
    /// <param name="resources">The threads and memory.</param>
    public PairGram(ClassLayout layout, Projection projection, double[] rates, Resources resources)
        : base(layout, projection, resources)
    {
        (_rates, _within, _slots) = (rates, new double[rates.Length], projection.Count);
        (_stride, _filled) = (Gram<T>.StrideFor(layout.Sizes.Max()), new int[rates.Length * (rates.Length - 1) / 2]);
        _diagonal = new double[rates.Length * Simd.RoundUp(_slots)];
        _panels = resources.Arena.RentZeroed(2L * _filled.Length * Depth * _stride * sizeof(T));
    }

    /// <summary>For each class, the chance that a unit of its curvature gives a pair, so that about so many are taken a row.</summary>
    public static double[] Rates(HessianSample sample, double pairsPerRow)
    {
        var (classes, stride) = (sample.Set.Problem.Loss.Outputs, sample.Set.Problem.Stride);
        var (totals, form) = (new double[classes], sample.Set.Problem.Loss.RowHessian);
        for (var row = 0; row < sample.Height; row++)
        {
            var curvatures = sample.Curvatures.Slice(row * stride, classes);
            for (var k = 0; k < classes; k++)
                totals[k] += sample.Weights[row] * form.Diagonal(curvatures[k]);
        }
        return Array.ConvertAll(totals, total => total > 0 ? pairsPerRow * sample.Height / classes / total : 0);
    }

    public override void Flush()
    {
        for (int k = 0, pair = 0; k < _rates.Length; k++)
        {
            for (var l = 0; l < k; l++)
                AddPanel(pair++, k, l);
        }
        _panels.Dispose();
        base.Flush();

        // A rare column may have lost the few pairs that give it any curvature, and would then take a wild step.
        for (var place = 0; place < Gram.Size; place++)
        {
            var exact = Vectors.FromDouble<T>(_diagonal[Layout.Classes[place] * Simd.RoundUp(_slots) + Layout.Slots[place]]);
            if (Layout.Slots[place] < _slots - 1)
                Gram.Row(place)[place] = T.MaxMagnitude(Gram.Row(place)[place], exact);
        }
    }

    [MethodImpl(Jit.Kernel)]
    protected override void Add(int number, double weight, ReadOnlySpan<double> curvatures)
    {
        var size = Vectors.Dot(Row.Common, Row.Common, _slots) / _slots;
        var seed = SplitMix.At(0, number);
        var values = new Span<double>(Row.Common, Simd.RoundUp(_slots)).AsVectors();
        for (var k = 0; k < _rates.Length; k++)
        {
            var own = _diagonal.AsSpan().AsVectors().Slice(k * values.Length, values.Length);
            var curvature = weight * Layout.Form.Diagonal(curvatures[k]);
            for (var at = 0; at < own.Length; at++)
                own[at] = Simd.MultiplyAdd(values[at] * curvature, values[at], own[at]);
        }
        for (int k = 0, pair = 0; k < _rates.Length; k++)
        {
            for (var l = 0; l < k; l++, pair++)
            {
                var share = weight * Layout.Form.Factor(curvatures[k]) * Layout.Form.Factor(curvatures[l]);
                var chance = share * size * (_rates[k] + _rates[l]);
                if (!(SplitMix.UniformAt(seed, pair) < chance))
                    continue;

                share /= Math.Min(chance, 1);
                (_within[k], _within[l]) = (_within[k] + share, _within[l] + share);
                Fill(k, Math.Sqrt(share), Panel(pair, 0) + _filled[pair] * _stride);
                Fill(l, Math.Sqrt(share), Panel(pair, 1) + _filled[pair] * _stride);
                if (++_filled[pair] == Depth)
                    AddPanel(pair, k, l);
            }
        }
        for (var k = 0; k < _rates.Length; _within[k++] = 0)
        {
            if (_within[k] == 0)
                continue;
            Fill(k, Math.Sqrt(_within[k]), Blocks[k].Next);
            Blocks[k].Add(null, null, 0, 0);
        }
    }

    private T* Panel(int pair, int side) => (T*)_panels.Bytes + (2L * pair + side) * Depth * _stride;

    /// <summary>The tiles spill only zeros, as nothing is ever written past a class's columns in a panel.</summary>
    private void AddPanel(int pair, int k, int l)
    {
        var parts = Math.Min(
            Resources.Threads,
            Ranges.Parts(HessianCosts.FloatProduct * _filled[pair] * Layout.Sizes[k] * Layout.Sizes[l])
        );
        Resources.For(
            parts,
            part =>
                RankUpdate.Add(
                    Panel(pair, 0),
                    Layout.Sizes[k],
                    Panel(pair, 1),
                    Layout.Sizes[l],
                    _filled[pair],
                    _stride,
                    Gram.Row(Layout.CommonStarts[k]) + Layout.CommonStarts[l],
                    Gram.Stride,
                    part,
                    parts
                )
        );
        _filled[pair] = 0;
    }
}
