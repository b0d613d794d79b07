using System.Buffers;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>l1·R(u) for the user's R, as one block of all weights that is known only by its value and its prox.</summary>
internal sealed class UserPenalty : IBlockPenalty
{
    private readonly CheckedPenalty _custom;
    private readonly int _features,
        _length;

    // Each member's coordinate, and its place in the user's vector.
    private readonly int[] _members,
        _slots;

    /// <param name="custom">R</param>
    /// <param name="featureOf">Each column's feature.</param>
    /// <param name="features">The number of features, with those that have no column.</param>
    /// <param name="layout">How weights are numbered.</param>
    public UserPenalty(ICustomPenalty custom, int[] featureOf, int features, CoordinateLayout layout)
    {
        (_custom, _features, _length) = (new CheckedPenalty(custom), features, checked(features * layout.Outputs));
        (_members, _slots) = (new int[featureOf.Length * layout.Outputs], new int[featureOf.Length * layout.Outputs]);
        for (var i = 0; i < _members.Length; i++)
        {
            var (column, output) = Math.DivRem(i, layout.Outputs);
            (_members[i], _slots[i]) = (layout.Coordinate(column, output), output * features + featureOf[column]);
        }
        _custom.CheckAgreement(_length);
    }

    /// <summary>Whether l1 is to be found from λmax, which must then exist.</summary>
    public bool NeedsLargestL1 { get; init; }

    public bool HoldsAsLassoDoes => false;

    public bool HasConjugate => _custom.HasConjugate;

    public bool MovesConstants => true;

    public double LassoShare => 0;

    public int LeadOf(int column, int output) => 0;

    public int[] Members(int lead) => _members;

    public BlockTerm Term(Block block) => new Whole(block, this);

    /// <summary>A vector as the user sees it, all 0 at first.</summary>
    private readonly struct Scratch : IDisposable
    {
        private readonly double[] _array;
        private readonly int _length;

        public Scratch(int length)
        {
            (_array, _length) = (ArrayPool<double>.Shared.Rent(length), length);
            Span.Clear();
        }

        public Span<double> Span => _array.AsSpan(0, _length);

        public void Dispose() => ArrayPool<double>.Shared.Return(_array);
    }

    private sealed class Whole(Block block, UserPenalty owner) : BlockTerm(block)
    {
        /// <summary>The distance from optimality is measured by a proximal gradient step of about this share of the weights.</summary>
        private const double Probe = 1e-3;

        /// <summary>Halvings that narrow a bracket to rounding.</summary>
        private const int Halvings = 52;

        /// <summary>A penalty that does not zero the weights at this many times the slopes' length is taken never to.</summary>
        private const double MostSlope = 1e12;

        private readonly CheckedPenalty _custom = owner._custom;
        private readonly double _strength = block.Strength;

        // The members that may move. The others are excluded, and the user sees 0 for them.
        private readonly (int Place, int Slot, double Unit)[] _free =
        [
            .. Enumerable
                .Range(0, block.Places.Length)
                .Where(j => !block.Terms[j].IsFixed)
                .Select(j => (block.Places[j], owner._slots[j], block.Units[j])),
        ];

        // l2, which is the same for all members in terms of u.
        private readonly double _ridge = Array.FindIndex(block.Terms, term => !term.IsFixed) is >= 0 and var first
            ? block.Terms[first].Curvature / (block.Units[first] * block.Units[first])
            : 0;

        public override double Value(ReadOnlySpan<double> x)
        {
            using var weights = new Scratch(owner._length);
            foreach (var (place, slot, unit) in _free)
                weights.Span[slot] = unit * x[place];
            return _strength * _custom.Value(weights.Span);
        }

        /// <summary>A prox has one step for all weights. A constant column has no curvature of its own, and so no say in it.</summary>
        public override void Admit(Span<double> curvatures)
        {
            double largest = 0;
            for (var j = 0; j < Places.Length; j++)
            {
                if (!Block.Terms[j].IsFixed && !Block.Columns.IsConstant(Block.Columns.Layout.Split(owner._members[j]).Column))
                    largest = Math.Max(largest, curvatures[Places[j]] / (Block.Units[j] * Block.Units[j]));
            }
            foreach (var (place, _, unit) in _free)
                curvatures[place] = (largest > 0 ? largest : 1) * unit * unit;
        }

        public override void Minimize(ReadOnlySpan<double> duals, ReadOnlySpan<double> curvatures, Span<double> y)
        {
            if (_free.Length == 0)
                return;
            var curvature = curvatures[_free[0].Place] / (_free[0].Unit * _free[0].Unit) + _ridge;
            using var scratch = Duals(duals, 1 / curvature);
            var weights = scratch.Span;
            _custom.Prox(weights, _strength / curvature);
            foreach (var (place, slot, unit) in _free)
                (y[place], weights[slot]) = (weights[slot] / unit, 0);

            // If the prox leaves the held weights at 0, it is also the prox with them held.
            for (var slot = 0; slot < weights.Length; slot++)
            {
                if (weights[slot] != 0)
                {
                    throw _custom.Error(
                        $"has a Prox that moves the weight of slot {slot % owner._features} from 0, where it must stay: that feature is "
                            + "excluded, or no row has it. Drop the feature, or leave it out of the penalty."
                    );
                }
            }
        }

        public override double SquaredDistance(ReadOnlySpan<double> x, ReadOnlySpan<double> slopes)
        {
            double size = 0,
                steepness = 0,
                sum = 0;
            foreach (var (place, _, unit) in _free)
                (size, steepness) = (Math.Max(size, Math.Abs(unit * x[place])), Math.Max(steepness, Math.Abs(slopes[place] / unit)));
            var step = Probe * (size > 0 ? size : 1) / (steepness > 0 ? steepness + _ridge * size : _strength);

            using var moved = Duals(slopes, -step);
            foreach (var (place, slot, unit) in _free)
                moved.Span[slot] += (1 - step * _ridge) * unit * x[place];
            _custom.Prox(moved.Span, step * _strength);
            foreach (var (place, slot, unit) in _free)
                sum += Math.Pow(unit * (unit * x[place] - moved.Span[slot]) / step, 2);
            return sum;
        }

        /// <summary>Zero is optimal at the strength t just if the prox with the step t takes the negative gradient to zero.</summary>
        public override double DualNorm(ReadOnlySpan<double> slopes)
        {
            using Scratch duals = Duals(slopes, -1),
                trial = new(owner._length);
            var length = Math.Sqrt(Vectors.Dot(duals.Span, duals.Span));
            if (!(length > 0))
                return 0;
            if (!Holds(MostSlope * length))
            {
                return owner.NeedsLargestL1
                    ? throw _custom.Error(
                        "does not make all weights 0 at any strength, so there is no largest l1 to start from. Set L1Regularization, and call Fit."
                    )
                    : double.PositiveInfinity;
            }
            var (low, high) = (length / MostSlope, length * MostSlope);
            for (var i = 0; i < Halvings; i++)
                (low, high) = Math.Sqrt(low * high) is var middle && Holds(middle) ? (low, middle) : (middle, high);
            return high / _strength;

            bool Holds(double step)
            {
                duals.Span.CopyTo(trial.Span);
                _custom.Prox(trial.Span, step);
                return Vectors.Dot(trial.Span, trial.Span) == 0;
            }
        }

        public override double DualScale(ReadOnlySpan<double> slopes)
        {
            if (double.IsFinite(WithoutRidge(slopes, 1)))
                return 1;
            var (low, high) = (0.0, 1.0);
            for (var i = 0; i < Halvings; i++)
                (low, high) =
                    (low + high) / 2 is var middle && double.IsFinite(WithoutRidge(slopes, middle)) ? (middle, high) : (low, middle);
            return low;
        }

        /// <summary>With l2, the supremum is reached at a prox.</summary>
        public override double Conjugate(ReadOnlySpan<double> slopes, double scale)
        {
            if (_ridge == 0)
                return WithoutRidge(slopes, scale);
            using Scratch duals = Duals(slopes, -scale),
                best = Duals(slopes, -scale / _ridge);
            _custom.Prox(best.Span, _strength / _ridge);
            return Vectors.Dot(duals.Span, best.Span)
                - _strength * _custom.Value(best.Span)
                - _ridge / 2 * Vectors.Dot(best.Span, best.Span);
        }

        private double WithoutRidge(ReadOnlySpan<double> slopes, double scale)
        {
            using var duals = Duals(slopes, -scale / _strength);
            return _strength * _custom.Conjugate(duals.Span);
        }

        /// <summary>Derivatives by x as derivatives by u, times a factor.</summary>
        private Scratch Duals(ReadOnlySpan<double> slopes, double factor)
        {
            var duals = new Scratch(owner._length);
            foreach (var (place, slot, unit) in _free)
                duals.Span[slot] = factor * slopes[place] / unit;
            return duals;
        }
    }
}
