using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The Hessian of several outputs on the sample's columns, never formed. A product keeps each output's change of margin r and each row's
/// uᵀr (see <see cref="RowHessian"/>), so the coupling between them is exact and costs one more number a row. Threads take an output each.
/// </summary>
internal sealed class ClassColumnHessian : Hessian
{
    private readonly HessianSample _sample;
    private readonly SetColumns _columns;
    private readonly Resources _resources;
    private readonly Rented<double> _curvatures;
    private readonly int[][] _byClass;
    private readonly int _height;
    private readonly RowHessian _form;

    public ClassColumnHessian(HessianSample sample)
    {
        var set = sample.Set;
        (_sample, _columns, _resources, _height) = (sample, new SetColumns(sample), sample.Rows.Resources, sample.Height);
        (_byClass, _form) = (ByClass(set), set.Problem.Loss.RowHessian);
        _curvatures = _resources.Arena.Array<double>((_byClass.Length + 1L) * _height);
        Curvatures(_byClass.Length).Clear();
        (Diagonal, WithBias) = (new double[set.Count], new double[set.Count]);
        ForClasses(
            [MethodImpl(Jit.Hot)]
        (k) =>
            {
                using var own = _resources.Arena.Array<double>(_height);
                Span<double> curvatures = Curvatures(k),
                    diagonal = own.Span,
                    weights = sample.Weights,
                    byRow = sample.Curvatures;
                for (int row = 0, stride = set.Problem.Stride; row < curvatures.Length; row++)
                {
                    diagonal[row] = weights[row] * _form.Diagonal(curvatures[row] = byRow[row * stride + k]);
                }
                foreach (var i in _byClass[k])
                {
                    var (first, second) = ColumnProducts.Moments(_columns[i], _columns.Center(i), diagonal);
                    (WithBias[i], Diagonal[i]) = (
                        first * _columns.InverseScale(i),
                        second * _columns.InverseScale(i) * _columns.InverseScale(i)
                    );
                }
            }
        );
    }

    public override double[] Diagonal { get; }

    public override double[] WithBias { get; }

    public override double Rounding => 1e-10;

    public override int Hits(int i) => _columns[i].CountNonZeros();

    public override void Multiply(double[] direction, double[] product, bool[]? wanted = null)
    {
        if (_columns.Rows is { } rows && RowProduct.Cost(rows.Values, _height, _sample.Set.Problem.Stride) < 2 * _columns.Work)
        {
            RowProduct.Multiply(_sample, rows, direction, product);
            return;
        }

        using var changes = _resources.Arena.Array<double>((_byClass.Length + 1L) * _height);
        ForClasses(
            [MethodImpl(Jit.Hot)]
        (k) =>
            {
                var own = Own(changes, k);
                own.Clear();
                foreach (var i in _byClass[k])
                {
                    if (direction[i] != 0)
                        ColumnProducts.Add(_columns[i], _columns.Center(i), direction[i] * _columns.InverseScale(i), _sample.Weights, own);
                }
            }
        );
        _resources.ForRanges(
            _height / Simd.Width,
            Ranges.Parts(0.3 * _curvatures.Length),
            [MethodImpl(Jit.Kernel)]
        (_, first, end) =>
            {
                var means = Means(changes).AsVectors()[first..end];
                means.Clear();
                for (var k = 0; k < _byClass.Length; k++)
                {
                    Span<Vector512<double>> curvatures = Factors(k).AsVectors()[first..end],
                        own = Own(changes, k).AsVectors()[first..end];
                    for (var at = 0; at < means.Length; at++)
                        means[at] = Simd.MultiplyAdd(curvatures[at], own[at], means[at]);
                }
            }
        );
        ForClasses(
            [MethodImpl(Jit.Kernel)]
        (k) =>
            {
                Span<Vector512<double>> curvatures = Curvatures(k).AsVectors(),
                    own = Own(changes, k).AsVectors(),
                    means = Means(changes).AsVectors();
                for (var at = 0; at < own.Length; at++)
                    own[at] = curvatures[at] * (own[at] - means[at]);
                foreach (var i in _byClass[k])
                {
                    if (wanted is null || wanted[i])
                        product[i] = ColumnProducts.Dot(_columns[i], _columns.Center(i), Own(changes, k)) * _columns.InverseScale(i);
                }
            }
        );
    }

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose()
    {
        _columns.Dispose();
        _curvatures.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private static int[][] ByClass(WorkingSet set)
    {
        var counts = new int[set.Problem.Loss.Outputs];
        foreach (var output in set.Outputs)
            counts[output]++;
        var byClass = Array.ConvertAll(counts, count => new int[count]);
        for (var i = set.Count - 1; i >= 0; i--)
            byClass[set.Outputs[i]][--counts[set.Outputs[i]]] = i;
        return byClass;
    }

    private void ForClasses(Action<int> work) =>
        _resources.ForRanges(
            _byClass.Length,
            Math.Min(_byClass.Length, Ranges.Parts(_columns.Work + _curvatures.Length)),
            (_, first, end) =>
            {
                for (var k = first; k < end; k++)
                    work(k);
            }
        );

    [MethodImpl(Jit.Inline)]
    private Span<double> Curvatures(int k) => _curvatures.Span.Slice(k * _height, _height);

    /// <summary>An output's entries of u. The run after the last output's is zeros.</summary>
    [MethodImpl(Jit.Inline)]
    private Span<double> Factors(int k) => Curvatures(_form.IsCoupled ? k : _byClass.Length);

    [MethodImpl(Jit.Inline)]
    private Span<double> Means(Rented<double> changes) => changes.Span[.._height];

    [MethodImpl(Jit.Inline)]
    private Span<double> Own(Rented<double> changes, int k) => changes.Span.Slice((k + 1) * _height, _height);

    private sealed class Product(ClassColumnHessian hessian) : HessianProduct
    {
        // The mean changes, and then each class's, all times the rows' weights.
        private readonly Rented<double> _changes = hessian._resources.Arena.Zeros<double>((hessian._byClass.Length + 1L) * hessian._height);
        private readonly SetColumns _columns = hessian._columns;
        private readonly int[] _classes = hessian._sample.Set.Outputs;

        private readonly bool[] _hasMoved = new bool[hessian._byClass.Length];

        public override void Clear()
        {
            hessian.Means(_changes).Clear();
            for (var k = 0; k < _hasMoved.Length; _hasMoved[k++] = false)
            {
                if (_hasMoved[k])
                    hessian.Own(_changes, k).Clear();
            }
        }

        [MethodImpl(Jit.Hot)]
        public override void Move(int i, double amount)
        {
            _hasMoved[_classes[i]] = true;
            ColumnProducts.Add(
                _columns[i],
                _columns.Center(i),
                amount * _columns.InverseScale(i),
                hessian._sample.Weights,
                hessian.Factors(_classes[i]),
                hessian.Own(_changes, _classes[i]),
                hessian.Means(_changes)
            );
        }

        [MethodImpl(Jit.Hot)]
        public override double Slope(int i) =>
            ColumnProducts.Dot(
                _columns[i],
                _columns.Center(i),
                hessian.Curvatures(_classes[i]),
                hessian.Own(_changes, _classes[i]),
                hessian.Means(_changes)
            ) * _columns.InverseScale(i);

        public override void Dispose() => _changes.Dispose();
    }
}
