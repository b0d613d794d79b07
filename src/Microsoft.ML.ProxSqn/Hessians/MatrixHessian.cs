using System.Numerics;
using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>The Hessian as a full matrix of floats or doubles. Once it is built, the size of the sample no longer matters.</summary>
internal abstract unsafe class MatrixHessian<T> : Hessian
    where T : unmanaged, INumberBase<T>
{
    private readonly Gram<T> _gram;
    private readonly Resources _resources;
    private readonly int[] _places;

    /// <param name="matrix">Both triangles. The Hessian takes it over.</param>
    /// <param name="places">Each coordinate's row and column.</param>
    /// <param name="resources">The fit's threads and memory.</param>
    [MethodImpl(Jit.Hot)]
    protected MatrixHessian(Gram<T> matrix, int[] places, Resources resources)
    {
        (_gram, _places, _resources, Diagonal) = (matrix, places, resources, new double[places.Length]);
        for (var i = 0; i < places.Length; i++)
            Diagonal[i] = Math.Max(0, Simd.LoadDouble(matrix.Row(places[i]) + places[i]));
    }

    public override double[] Diagonal { get; }

    public override double Rounding => typeof(T) == typeof(float) ? 1e-5 : 1e-12;

    public override double ColumnCost => 0;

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
