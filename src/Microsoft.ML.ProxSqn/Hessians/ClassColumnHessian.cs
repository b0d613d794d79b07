using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The softmax Hessian on the sample's columns, never formed. A product keeps each class's change of margin r and each row's
/// mean change Σₖ pₖrₖ, so the coupling between the classes is exact and costs one more number a row.
/// </summary>
internal sealed unsafe class ClassColumnHessian : Hessian
{
    private readonly SampleColumns _columns;
    private readonly Arena _arena;
    private readonly Slab _probabilities;
    private readonly int[] _slots,
        _classes;
    private readonly int _classCount;

    [MethodImpl(Jit.Hot)]
    public ClassColumnHessian(HessianSample sample, double work)
    {
        var set = sample.Set;
        using var projection = new Projection(set, allCommon: false);
        (_columns, _arena) = (new SampleColumns(sample, projection, work), sample.Rows.Resources.Arena);
        (_slots, _classes, _classCount) = (projection.SlotOf, set.Outputs, set.Problem.Loss.Outputs);

        _probabilities = _arena.RentZeroed(8L * _classCount * _columns.Length);
        double* byClass = _probabilities.Doubles,
            byRow = sample.Curvatures;
        for (nint row = 0, length = _columns.Length; row < sample.Rows.Totals.Rows; row++, byRow += set.Problem.Stride)
        {
            for (var k = 0; k < _classCount; k++)
                byClass[k * length + row] = byRow[k];
        }

        Diagonal = new double[set.Count];
        for (var i = 0; i < set.Count; i++)
        {
            var count = _columns.Column(_slots[i], out var values, out var rows);
            Diagonal[i] = ColumnProducts.Square(values, rows, count, byClass + ClassStart(i));
        }
    }

    public override double[] Diagonal { get; }

    public override double Rounding => 1e-10;

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose()
    {
        _columns.Dispose();
        _probabilities.Dispose();
    }

    [MethodImpl(Jit.Inline)]
    private nint ClassStart(int i) => (nint)_classes[i] * _columns.Length;

    private sealed class Product(ClassColumnHessian hessian) : HessianProduct
    {
        // The mean changes, and then each class's.
        private readonly Slab _changes = hessian._arena.RentZeroed(8L * (hessian._classCount + 1) * hessian._columns.Length);

        public override void Clear() =>
            NativeMemory.Clear(_changes.Bytes, (nuint)(8L * (hessian._classCount + 1) * hessian._columns.Length));

        [MethodImpl(Jit.Hot)]
        public override void Move(int i, double amount)
        {
            var count = hessian._columns.Column(hessian._slots[i], out var values, out var rows);
            ColumnProducts.Add(
                values,
                rows,
                count,
                amount,
                hessian._probabilities.Doubles + hessian.ClassStart(i),
                Own(i),
                _changes.Doubles
            );
        }

        [MethodImpl(Jit.Hot)]
        public override double Slope(int i)
        {
            var count = hessian._columns.Column(hessian._slots[i], out var values, out var rows);
            return ColumnProducts.Dot(
                values,
                rows,
                count,
                hessian._probabilities.Doubles + hessian.ClassStart(i),
                Own(i),
                _changes.Doubles
            );
        }

        public override void Dispose() => _changes.Dispose();

        [MethodImpl(Jit.Inline)]
        private double* Own(int i) => _changes.Doubles + hessian._columns.Length + hessian.ClassStart(i);
    }
}
