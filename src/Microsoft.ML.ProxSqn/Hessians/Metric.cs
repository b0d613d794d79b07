using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The matrix of a scaled proximal step: a sampled Hessian, plus a diagonal that makes it definite, plus BFGS corrections
/// from exact gradients, which take out the sampling error along the directions that the solver moves in.
/// </summary>
internal sealed unsafe class Metric : IDisposable
{
    public const int MostPairs = Simd.Width;

    private readonly Hessian _hessian;
    private readonly double[] _damping;

    // For each coordinate, its entries in the vectors that are added, and then in those that are subtracted.
    private readonly Slab _corrections;

    public Metric(Hessian hessian, double[] damping, Arena arena)
    {
        (_hessian, _damping) = (hessian, damping);
        Diagonal = [.. hessian.Diagonal];
        Vectors.AddScaled(1, damping, Diagonal, Diagonal.Length);
        _corrections = arena.Rent(16L * MostPairs * Diagonal.Length);
    }

    public double[] Diagonal { get; }

    public int Pairs { get; private set; }

    /// <inheritdoc cref="Hessian.ColumnCost"/>
    public double ColumnCost => _hessian.ColumnCost;

    public void CountProducts(int products) => _hessian.Products += products;

    public Product NewProduct() => new(this);

    /// <summary>Corrects the metric B so that B·s = y, unless the pair is too far from it to be believed.</summary>
    [MethodImpl(Jit.Hot)]
    public void Correct(double[] s, double[] y)
    {
        if (Pairs == MostPairs)
            return;
        using var product = NewProduct();
        var bs = new double[s.Length];
        for (var i = 0; i < s.Length; i++)
        {
            if (s[i] != 0)
                product.Move(i, s[i]);
        }
        for (var i = 0; i < s.Length; i++)
            bs[i] = product.Slope(i);
        double believed = Vectors.Dot(s, bs, s.Length),
            seen = Vectors.Dot(s, y, s.Length);
        if (!(seen > 1e-6 * believed && seen < 1e6 * believed))
            return;

        var corrections = _corrections.Doubles;
        if (Pairs == 0)
            Vectors.Fill(0, corrections, 2 * MostPairs * s.Length);
        double perSeen = 1 / Math.Sqrt(seen),
            perBelieved = 1 / Math.Sqrt(believed);
        for (var i = 0; i < s.Length; i++, corrections += 2 * MostPairs)
        {
            double added = corrections[Pairs] = y[i] * perSeen,
                subtracted = corrections[MostPairs + Pairs] = bs[i] * perBelieved;
            Diagonal[i] = Math.Max(Diagonal[i] + added * added - subtracted * subtracted, 1e-6 * Diagonal[i]);
        }
        Pairs++;
    }

    public void Dispose() => _corrections.Dispose();

    /// <summary>B·δ, as <see cref="HessianProduct"/> gives H·δ.</summary>
    public sealed class Product(Metric metric) : IDisposable
    {
        private readonly HessianProduct _inner = metric._hessian.NewProduct();
        private readonly double[] _damping = metric._damping,
            _damped = new double[metric._damping.Length];
        private readonly double* _corrections = metric.Pairs == 0 ? null : metric._corrections.Doubles;
        private Vector512<double> _alongAdded,
            _alongSubtracted;

        public void Clear()
        {
            _inner.Clear();
            Array.Clear(_damped);
            _alongAdded = _alongSubtracted = default;
        }

        [MethodImpl(Jit.Inline)]
        public void Move(int i, double amount)
        {
            _inner.Move(i, amount);
            MoveExtras(i, amount);
        }

        [MethodImpl(Jit.Hot)]
        public void Move(int[] coordinates, double[] amounts, int count)
        {
            _inner.Move(coordinates, amounts, count);
            for (var i = 0; i < count; i++)
                MoveExtras(coordinates[i], amounts[i]);
        }

        [MethodImpl(Jit.Inline)]
        public double Slope(int i)
        {
            var slope = _inner.Slope(i) + _damped[i];
            if (_corrections == null)
                return slope;
            var own = _corrections + 2 * MostPairs * (nint)i;
            return slope + Simd.Sum(Vector512.Load(own) * _alongAdded - Vector512.Load(own + MostPairs) * _alongSubtracted);
        }

        public void Dispose() => _inner.Dispose();

        [MethodImpl(Jit.Inline)]
        private void MoveExtras(int i, double amount)
        {
            _damped[i] += _damping[i] * amount;
            if (_corrections == null)
                return;
            var own = _corrections + 2 * MostPairs * (nint)i;
            _alongAdded += Vector512.Load(own) * amount;
            _alongSubtracted += Vector512.Load(own + MostPairs) * amount;
        }
    }
}
