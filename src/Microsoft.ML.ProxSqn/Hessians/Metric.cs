using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The matrix of a scaled proximal step: a sampled Hessian, plus a diagonal that makes it definite, plus BFGS corrections
/// from exact gradients, which take out the sampling error along the directions that the solver moves in.
/// </summary>
internal sealed class Metric : IDisposable
{
    public const int MostPairs = Simd.Width;

    /// <summary>A pair that differs from the metric by more than this factor is taken for rounding, and no diagonal shrinks by more.</summary>
    private const double Believable = 1e6;

    private readonly Hessian _hessian;
    private readonly double[] _damping;
    private readonly Resources _resources;

    // For each coordinate, its entries in the vectors that are added, and then in those that are subtracted.
    private Rented<double>? _corrections;

    public Metric(Hessian hessian, double[] damping, Resources resources)
    {
        (_hessian, _damping, _resources, Diagonal) = (hessian, damping, resources, [.. hessian.Diagonal]);
        Vectors.AddScaled(1, damping, Diagonal);
    }

    public double[] Diagonal { get; }

    /// <inheritdoc cref="Hessian.WithBias"/>
    public double[]? WithBias => _hessian.WithBias;

    public int Pairs { get; private set; }

    public InnerSolver Solver { get; init; }

    /// <inheritdoc cref="Hessian.ColumnCost"/>
    public double ColumnCost => _hessian.ColumnCost;

    public void CountProducts(int products) => _hessian.Products += products;

    public Product NewProduct() => new(this);

    /// <inheritdoc cref="Hessian.Multiply"/>
    [MethodImpl(Jit.Kernel)]
    public void Multiply(double[] direction, double[] product, bool[]? wanted = null)
    {
        _resources.ThrowIfCancelled();
        _hessian.Multiply(direction, product, wanted);
        _resources.ForRanges(
            direction.Length,
            Ranges.Parts(direction.Length),
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                for (var i = first; i < end; i++)
                    product[i] += _damping[i] * direction[i];
            }
        );
        if (_corrections is null)
            return;

        var corrections = _corrections.Span.AsVectors();
        Vector512<double> added = default,
            subtracted = default;
        for (var i = 0; i < direction.Length; i++)
        {
            added += corrections[2 * i] * direction[i];
            subtracted += corrections[2 * i + 1] * direction[i];
        }
        for (var i = 0; i < direction.Length; i++)
            product[i] += Simd.Sum(corrections[2 * i] * added - corrections[2 * i + 1] * subtracted);
    }

    /// <summary>Corrects the metric B so that B·s = y, unless the pair is too far from it to be believed.</summary>
    [MethodImpl(Jit.Hot)]
    public void Correct(double[] s, double[] y)
    {
        // Gradient steps would spend as long on the corrections as on the Hessian.
        if (Pairs == MostPairs || Solver == InnerSolver.Gradient)
            return;

        var bs = new double[s.Length];
        Multiply(s, bs);
        double believed = Vectors.Dot(s, bs),
            seen = Vectors.Dot(s, y);
        if (!(seen * Believable > believed && seen < Believable * believed))
            return;

        var corrections = (_corrections ??= _resources.Arena.Zeros<double>(2L * MostPairs * s.Length)).Span;
        double perSeen = 1 / Math.Sqrt(seen),
            perBelieved = 1 / Math.Sqrt(believed);
        for (var i = 0; i < s.Length; i++)
        {
            double added = corrections[2 * MostPairs * i + Pairs] = y[i] * perSeen,
                subtracted = corrections[(2 * i + 1) * MostPairs + Pairs] = bs[i] * perBelieved;
            Diagonal[i] = Math.Max(Diagonal[i] + added * added - subtracted * subtracted, Diagonal[i] / Believable);
        }
        Pairs++;
    }

    public void Dispose() => _corrections?.Dispose();

    /// <summary>B·δ, as <see cref="HessianProduct"/> gives H·δ.</summary>
    public sealed class Product(Metric metric) : IDisposable
    {
        private readonly HessianProduct _inner = metric._hessian.NewProduct();
        private readonly double[] _damping = metric._damping,
            _damped = new double[metric._damping.Length];
        private readonly Rented<double>? _corrections = metric._corrections;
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
            _damped[i] += _damping[i] * amount;
            if (_corrections is null)
                return;

            var corrections = _corrections.Span.AsVectors();
            _alongAdded += corrections[2 * i] * amount;
            _alongSubtracted += corrections[2 * i + 1] * amount;
        }

        [MethodImpl(Jit.Inline)]
        public double Slope(int i)
        {
            var slope = _inner.Slope(i) + _damped[i];
            if (_corrections is null)
                return slope;

            var corrections = _corrections.Span.AsVectors();
            return slope + Simd.Sum(corrections[2 * i] * _alongAdded - corrections[2 * i + 1] * _alongSubtracted);
        }

        public void Dispose() => _inner.Dispose();
    }
}
