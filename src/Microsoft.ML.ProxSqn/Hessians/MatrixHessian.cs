using System.Numerics;
using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>The Hessian as a full matrix of floats or doubles. Once it is built, the size of the sample no longer matters.</summary>
internal sealed unsafe class MatrixHessian<T> : Hessian
    where T : unmanaged, INumberBase<T>
{
    private readonly Slab _matrix;
    private readonly Arena _arena;
    private readonly int _size,
        _stride;

    /// <param name="sample">The rows.</param>
    /// <param name="work">Roughly the nanoseconds that building takes.</param>
    public MatrixHessian(HessianSample sample, double work)
    {
        var (set, resources) = (sample.Set, sample.Rows.Resources);
        (_arena, _size, _stride) = (resources.Arena, set.Count, GramLane<T>.StrideFor(set.Count));
        var isScalar = set.Problem.Stride == 1;
        using var projection = new Projection(set, allCommon: !isScalar);
        var lanes = new GramLane<T>[sample.Rows.Lanes(work, (long)_size * _stride * sizeof(T))];
        sample.Feed(
            projection,
            lanes.Length,
            lane => lanes[lane] = isScalar ? new ScalarGram<T>(projection, _arena) : new ClassGram<T>(set, projection, _arena)
        );

        _matrix = lanes[0].Matrix;
        var parts = resources.Lanes(0.5 * _size * _size, 0);
        resources.For(parts, part => MergeRows(lanes, part, parts));
        lanes[0].Complete(resources, parts);
        resources.For(parts, part => SymmetricMatrix.Mirror((T*)_matrix.Bytes, _size, _stride, part, parts));
        for (var lane = 1; lane < lanes.Length; lane++)
            lanes[lane].Matrix.Dispose();

        Diagonal = new double[_size];
        for (var i = 0; i < _size; i++)
            Diagonal[i] = Math.Max(0, Simd.LoadDouble(Row(i) + i));
    }

    public override double[] Diagonal { get; }

    public override double Rounding => typeof(T) == typeof(float) ? 1e-5 : 1e-12;

    public override double ColumnCost => 0;

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose() => _matrix.Dispose();

    [MethodImpl(Jit.Inline)]
    private T* Row(int i) => (T*)_matrix.Bytes + (nint)i * _stride;

    private void MergeRows(GramLane<T>[] lanes, int part, int parts)
    {
        for (var i = part; i < _size; i += parts)
        {
            for (var lane = 1; lane < lanes.Length; lane++)
                Vectors.Add(lanes[lane].Row(i), Row(i), i + 1);
        }
    }

    private sealed class Product : HessianProduct
    {
        private readonly Slab _slab;
        private readonly double* _product;
        private readonly T* _matrix;
        private readonly int _length,
            _stride;

        public Product(MatrixHessian<T> hessian)
        {
            (_length, _stride) = (Simd.RoundUp(hessian._size), hessian._stride);
            _slab = hessian._arena.RentZeroed(8L * _length);
            _product = _slab.Doubles;
            _matrix = hessian.Row(0);
        }

        public override void Clear() => NativeMemory.Clear(_product, (nuint)(8L * _length));

        [MethodImpl(Jit.Hot)]
        public override void Move(int i, double amount) => Vectors.AddScaled(amount, _matrix + (nint)i * _stride, _product, _length);

        public override void Move(int[] coordinates, double[] amounts, int count) =>
            SymmetricMatrix.AddRows(_matrix, _stride, coordinates, amounts, count, _product, _length);

        [MethodImpl(Jit.Hot)]
        public override double Slope(int i) => _product[i];

        public override void Dispose() => _slab.Dispose();
    }
}
