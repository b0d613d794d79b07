using System.Numerics;
using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>The Hessian as a full matrix of floats or doubles. Once it is built, the size of the sample no longer matters.</summary>
internal sealed unsafe class MatrixHessian<T> : Hessian
    where T : unmanaged, INumberBase<T>
{
    /// <summary>A matrix from sampled pairs errs by a hundredth or more.</summary>
    private const double PairsPrecision = 1e-4;

    private readonly bool _samplesPairs;
    private readonly Gram<T> _gram;
    private readonly Resources _resources;
    private readonly int[] _places,
        _slots,
        _hits;

    /// <param name="sample">The rows.</param>
    /// <param name="work">Roughly the nanoseconds that building takes.</param>
    /// <param name="samplesPairs">Whether a softmax is estimated by a <see cref="PairGram{T}"/>.</param>
    public MatrixHessian(HessianSample sample, double work, bool samplesPairs = false)
    {
        var (set, size) = (sample.Set, sample.Set.Count);
        using var projection = new Projection(set, allCommon: samplesPairs);
        var layout = set.Problem.Stride == 1 ? null : new ClassLayout(set, projection);
        (_resources, _slots, _places) = (sample.Rows.Resources, projection.SlotOf, layout?.Places ?? projection.SlotOf);

        // Only half of a lane's matrix is cleared and merged.
        var lanes = new GramLane<T>[sample.Rows.Lanes(work, (long)size * Gram<T>.StrideFor(size) * sizeof(T) / 2)];
        var arena = _resources.Arena;
        if (samplesPairs)
        {
            sample.Measure();
            var rates = PairGram<T>.Rates(sample, HessianCosts.PairsPerRow);
            sample.Rows.Sweep(
                lanes.Length,
                set.Problem.Stride,
                chunks =>
                {
                    lanes[chunks.Lane] = new PairGram<T>(layout!, projection, rates, arena);
                    while (chunks.MoveNext())
                        lanes[chunks.Lane].Add(chunks, sample);
                    lanes[chunks.Lane].Flush();
                }
            );
        }
        else
        {
            _resources.For(
                lanes.Length,
                lane => lanes[lane] = layout is null ? new ScalarGram<T>(projection, arena) : new ClassGram<T>(layout, projection, arena)
            );
            sample.Measure(lanes.Length, chunk => lanes[chunk.Lane].Add(chunk, sample));
            _resources.For(lanes.Length, lane => lanes[lane].Flush());
        }

        (_gram, _hits, _samplesPairs) = (lanes[0].Gram, lanes[0].Hits, samplesPairs);
        Merge(lanes);
        Diagonal = Array.ConvertAll(_places, place => Math.Max(0, Simd.LoadDouble(_gram.Row(place) + place)));
    }

    public override double[] Diagonal { get; }

    public override double Rounding => typeof(T) == typeof(float) ? 1e-5 : 1e-12;

    public override double Precision => _samplesPairs ? PairsPrecision : base.Precision;

    public override double ColumnCost => 0;

    public override int Hits(int i) => _hits[_slots[i]];

    /// <summary>Threads each take a strip of the result, so the order of every sum is that of one thread.</summary>
    [MethodImpl(Jit.Hot)]
    public override void Multiply(double[] direction, double[] product, bool[]? wanted = null)
    {
        var (rows, amounts, count) = (new int[_places.Length], new double[_places.Length], 0);
        for (var i = 0; i < _places.Length; i++)
        {
            (rows[count], amounts[count]) = (_places[i], direction[i]);
            count += direction[i] != 0 ? 1 : 0;
        }

        var vectors = Simd.RoundUp(_gram.Size) / Simd.Width;
        using var total = _resources.Arena.Zeros<double>(vectors * Simd.Width);
        _resources.ForRanges(
            vectors,
            Math.Min(Math.Min(vectors, _resources.Threads), Ranges.Parts(0.1 * count * _gram.Size)),
            (_, first, end) =>
            {
                fixed (double* sums = total.Span)
                    SymmetricMatrix.AddRows(
                        _gram.Row(0) + first * Simd.Width,
                        _gram.Stride,
                        rows,
                        amounts,
                        count,
                        sums + first * Simd.Width,
                        (end - first) * Simd.Width
                    );
            }
        );
        var result = total.Span;
        for (var i = 0; i < _places.Length; i++)
            product[i] = result[_places[i]];
    }

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose() => _gram.Dispose();

    private void Merge(GramLane<T>[] lanes)
    {
        var parts = _resources.Lanes(0.5 * _gram.Size * _gram.Size, 0);
        _resources.For(
            parts,
            part =>
            {
                for (var i = part; i < _gram.Size; i += parts)
                {
                    for (var lane = 1; lane < lanes.Length; lane++)
                        Vectors.Add(lanes[lane].Gram.Row(i), _gram.Row(i), i + 1);
                }
            }
        );
        foreach (var lane in lanes.AsSpan(1))
        {
            for (var slot = 0; slot < _hits.Length; slot++)
                _hits[slot] += lane.Hits[slot];
            lane.Gram.Dispose();
        }
        lanes[0].Complete(_resources, parts);
        _resources.For(parts, part => SymmetricMatrix.Mirror(_gram.Row(0), _gram.Size, _gram.Stride, part, parts));
    }

    private sealed class Product : HessianProduct
    {
        private readonly Slab _slab;
        private readonly double* _product;
        private readonly Gram<T> _gram;
        private readonly int[] _places;
        private readonly int _length;

        public Product(MatrixHessian<T> hessian)
        {
            (_gram, _places, _length) = (hessian._gram, hessian._places, Simd.RoundUp(hessian._gram.Size));
            _slab = hessian._resources.Arena.RentZeroed(8L * _length);
            _product = _slab.Doubles;
        }

        public override void Clear() => NativeMemory.Clear(_product, (nuint)(8L * _length));

        [MethodImpl(Jit.Hot)]
        public override void Move(int i, double amount) => Vectors.AddScaled(amount, _gram.Row(_places[i]), _product, _length);

        [MethodImpl(Jit.Hot)]
        public override double Slope(int i) => _product[_places[i]];

        public override void Dispose() => _slab.Dispose();
    }
}
