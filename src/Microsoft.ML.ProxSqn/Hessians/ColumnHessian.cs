using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// VᵀV for the sample's columns V, never formed: a product keeps r = V·δ. It suits a working set too large for a matrix.
/// A rare column v counts as v − m·v₀, where v₀ is the bias's column and m its shift, without being made dense.
/// </summary>
internal sealed unsafe class ColumnHessian : Hessian
{
    private readonly SampleColumns _columns;
    private readonly Arena _arena;
    private readonly double[] _shifts,
        _withBias;
    private readonly double _biasSquare;

    public ColumnHessian(HessianSample sample, double work)
    {
        using var projection = new Projection(sample.Set, allCommon: false);
        (_columns, _arena, _shifts) = (new SampleColumns(sample, projection, work), sample.Rows.Resources.Arena, projection.Shifts);
        (Diagonal, _withBias) = (new double[projection.Count], new double[projection.Count]);

        using var bias = _arena.RentZeroed(8L * _columns.Length);
        var count = _columns.Column(projection.CommonCount - 1, out var values, out var rows);
        ColumnProducts.Add(values, rows, count, 1, bias.Doubles);
        _biasSquare = ColumnProducts.Square(values, rows, count, null);
        for (var i = 0; i < Diagonal.Length; i++)
        {
            count = _columns.Column(i, out values, out rows);
            _withBias[i] = ColumnProducts.Dot(values, rows, count, bias.Doubles);
            Diagonal[i] = Math.Max(
                0,
                ColumnProducts.Square(values, rows, count, null) - _shifts[i] * (2 * _withBias[i] - _shifts[i] * _biasSquare)
            );
        }
    }

    public override double[] Diagonal { get; }

    public override double Rounding => 1e-10;

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose() => _columns.Dispose();

    private sealed class Product(ColumnHessian hessian) : HessianProduct
    {
        private readonly Slab _changes = hessian._arena.RentZeroed(8L * hessian._columns.Length);

        // V·δ is the stored changes plus _shift·v₀, and _alongBias is v₀ times all of that.
        private double _shift,
            _alongBias;

        public override void Clear()
        {
            NativeMemory.Clear(_changes.Bytes, (nuint)(8L * hessian._columns.Length));
            _shift = _alongBias = 0;
        }

        [MethodImpl(Jit.Hot)]
        public override void Move(int i, double amount)
        {
            var count = hessian._columns.Column(i, out var values, out var rows);
            ColumnProducts.Add(values, rows, count, amount, _changes.Doubles);
            _shift -= amount * hessian._shifts[i];
            _alongBias += amount * (hessian._withBias[i] - hessian._shifts[i] * hessian._biasSquare);
        }

        [MethodImpl(Jit.Hot)]
        public override double Slope(int i)
        {
            var count = hessian._columns.Column(i, out var values, out var rows);
            return ColumnProducts.Dot(values, rows, count, _changes.Doubles)
                + _shift * hessian._withBias[i]
                - hessian._shifts[i] * _alongBias;
        }

        public override void Dispose() => _changes.Dispose();
    }
}
