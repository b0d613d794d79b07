using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// XᵀDX for the sample's columns X, never formed: a product keeps r = DX·δ. It suits a working set too large for a matrix.
/// A sparse column x counts as x − m·1, where m is its center, without being made dense.
/// </summary>
internal sealed class ColumnHessian : Hessian
{
    private readonly SetColumns _columns;
    private readonly Resources _resources;
    private readonly Rented<double> _weights;

    // For each coordinate, the center that its stored column lacks, and that column's product with D·1.
    private readonly double[] _shifts,
        _withOnes;
    private readonly double _total;
    private readonly int[] _ends;

    public ColumnHessian(HessianSample sample)
    {
        var set = sample.Set;
        (_columns, _resources) = (new SetColumns(sample), sample.Rows.Resources);
        _weights = _resources.Arena.Array<double>(sample.Height);
        Vectors.Multiply(sample.Weights, sample.Curvatures, _weights.Span);
        (_total, _ends) = (Vectors.Sum(_weights.Span), _columns.BalancedEnds(_resources.Lanes(4 * _columns.Work, sample.Height)));

        (Diagonal, _shifts, _withOnes) = (new double[set.Count], new double[set.Count], new double[set.Count]);
        _resources.ForRanges(
            _ends,
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                for (var i = first; i < end; i++)
                {
                    var shift = _shifts[i] = set.Problem.Centers[set.Columns[i]] - _columns.Center(i);
                    (_withOnes[i], var square) = ColumnProducts.Moments(_columns[i], _columns.Center(i), _weights.Span);
                    Diagonal[i] =
                        Math.Max(0, square - shift * (2 * _withOnes[i] - shift * _total))
                        * _columns.InverseScale(i)
                        * _columns.InverseScale(i);
                }
            }
        );
    }

    public override double[] Diagonal { get; }

    public override double Rounding => 1e-10;

    public override int Hits(int i) => _columns[i].CountNonZeros();

    public override void Multiply(double[] direction, double[] product, bool[]? wanted = null)
    {
        var parts = new Product[_ends.Length];
        _resources.ForRanges(
            _ends,
            [MethodImpl(Jit.Hot)]
        (part, first, end) =>
            {
                var own = parts[part] = new Product(this);
                for (var i = first; i < end; i++)
                {
                    if (direction[i] != 0)
                        own.Move(i, direction[i]);
                }
            }
        );
        using var total = parts[0];
        for (var part = 1; part < parts.Length; part++)
            total.Absorb(parts[part]);
        _resources.ForRanges(
            _ends,
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                for (var i = first; i < end; i++)
                {
                    if (wanted is null || wanted[i])
                        product[i] = total.Slope(i);
                }
            }
        );
    }

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose()
    {
        _columns.Dispose();
        _weights.Dispose();
    }

    private sealed class Product(ColumnHessian hessian) : HessianProduct
    {
        private readonly Rented<double> _changes = hessian._resources.Arena.Zeros<double>(hessian._weights.Length);
        private readonly SetColumns _columns = hessian._columns;

        // DX·δ is the stored changes plus _shift·D·1, and _sum is the sum of all that.
        private double _shift,
            _sum;

        public override void Clear()
        {
            _changes.Span.Clear();
            _shift = _sum = 0;
        }

        [MethodImpl(Jit.Hot)]
        public override void Move(int i, double amount)
        {
            amount *= _columns.InverseScale(i);
            ColumnProducts.Add(_columns[i], _columns.Center(i), amount, hessian._weights.Span, _changes.Span);
            _shift -= amount * hessian._shifts[i];
            _sum += amount * (hessian._withOnes[i] - hessian._shifts[i] * hessian._total);
        }

        [MethodImpl(Jit.Hot)]
        public override double Slope(int i) =>
            (ColumnProducts.Dot(_columns[i], _columns.Center(i), _changes.Span) + _shift * hessian._withOnes[i] - hessian._shifts[i] * _sum)
            * _columns.InverseScale(i);

        /// <summary>Adds another's δ to its own, and disposes of the other.</summary>
        public void Absorb(Product other)
        {
            Vectors.AddScaled(1, other._changes.Span, _changes.Span);
            (_shift, _sum) = (_shift + other._shift, _sum + other._sum);
            other.Dispose();
        }

        public override void Dispose() => _changes.Dispose();
    }
}
