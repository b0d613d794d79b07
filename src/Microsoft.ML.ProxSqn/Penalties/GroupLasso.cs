using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>Columns that enter or leave a model together.</summary>
/// <param name="Columns">Its columns, in rising order.</param>
/// <param name="Size">Its number of features, with those that no row has.</param>
internal sealed record ColumnGroup(int[] Columns, int Size);

/// <summary>The sparse group lasso, l1·f (τ √|g| ‖u_g‖₂ + (1 − τ) ‖u_g‖₁). Its members' bounds must be 0 or infinite.</summary>
internal sealed class GroupLasso : IBlockPenalty
{
    private readonly ColumnGroup?[] _groupOf;
    private CoordinateLayout _layout;
    private readonly int _classesPerBlock;
    private readonly double _ratio;

    /// <param name="groups">The groups, which do not overlap.</param>
    /// <param name="width">The number of columns.</param>
    /// <param name="layout">How weights are numbered.</param>
    /// <param name="acrossClasses">Whether a block has all classes of its columns. A column in no group is then a block too.</param>
    /// <param name="ratio">τ</param>
    public GroupLasso(IEnumerable<ColumnGroup> groups, int width, CoordinateLayout layout, bool acrossClasses, double ratio)
    {
        (_groupOf, _layout, _classesPerBlock, _ratio) = (new ColumnGroup?[width], layout, acrossClasses ? layout.Outputs : 1, ratio);
        foreach (var group in groups)
        {
            foreach (var column in group.Columns)
                _groupOf[column] = group;
        }
        ColumnNorm =
            _classesPerBlock > 1 && Array.TrueForAll(_groupOf, group => group is null) ? ratio * Math.Sqrt(_classesPerBlock) : null;
    }

    public bool HoldsAsLassoDoes => true;

    public bool HasConjugate => true;

    public double? ColumnNorm { get; }

    public double LassoShare => 1 - _ratio;

    public IBlockPenalty? For(CoordinateLayout layout)
    {
        var other = (GroupLasso)MemberwiseClone();
        other._layout = layout;
        return _classesPerBlock > 1 ? null : other;
    }

    public int LeadOf(int column, int output) =>
        (_groupOf[column]?.Size ?? 1) * _classesPerBlock == 1
            ? -1
            : _layout.Coordinate(_groupOf[column]?.Columns[0] ?? column, _classesPerBlock > 1 ? 0 : output);

    [MethodImpl(Jit.Hot)]
    public int[] Members(int lead)
    {
        var (first, output) = _layout.Split(lead);
        var columns = _groupOf[first]?.Columns ?? [first];
        var members = new int[columns.Length * _classesPerBlock];
        for (int j = 0, i = 0; j < columns.Length; j++)
        {
            for (var k = 0; k < _classesPerBlock; k++)
                members[i++] = _layout.Coordinate(columns[j], output + k);
        }
        return members;
    }

    public BlockTerm Term(Block block) =>
        new Norm(
            block,
            block.Strength * _ratio * Math.Sqrt((double)(_groupOf[_layout.Split(block.Lead).Column]?.Size ?? 1) * _classesPerBlock),
            block.Strength * LassoShare
        );

    /// <summary>radius·‖u‖₂, on members that each have the term kink·|uⱼ| of their own.</summary>
    private sealed class Norm(Block block, double radius, double kink) : BlockTerm(block)
    {
        /// <summary>Both of Newton's iterations here rise to their root, and end when a step gains less than this share.</summary>
        private const double Precision = 1e-14;

        private const int MostIterations = 100;

        private readonly double[] _units = block.Units;
        private readonly PenaltyTerm[] _terms = block.Terms;

        public override bool HasHessian => true;

        public override double Value(ReadOnlySpan<double> x) => radius * Length(x);

        /// <summary>With ρ = ‖u‖, the norm acts as a ridge of radius/ρ. ρ is the root of a secular equation, as in trust-region methods.</summary>
        [MethodImpl(Jit.Hot)]
        public override void Minimize(ReadOnlySpan<double> duals, ReadOnlySpan<double> curvatures, Span<double> y)
        {
            double length = 0;
            for (var iteration = 0; iteration < MostIterations; iteration++)
            {
                // ‖u‖/ρ as a function of ρ, whose inverse is concave and nearly linear.
                double squares = 0,
                    slope = 0;
                for (var j = 0; j < _units.Length; j++)
                {
                    var excess = Excess(j, duals[Places[j]]);
                    if (excess == 0)
                        continue;
                    var curvature = curvatures[Places[j]] + _terms[j].Curvature;
                    var inverse = 1 / (curvature * length + radius * _units[j] * _units[j]);
                    var share = _units[j] * excess * inverse;
                    squares += share * share;
                    slope += share * share * curvature * inverse;
                }
                var step = squares * (Math.Sqrt(squares) - 1) / slope;
                if (!(step > Precision * length))
                    break;
                length += step;
            }
            for (var j = 0; j < _units.Length; j++)
            {
                var dual = duals[Places[j]];
                y[Places[j]] = length == 0 ? 0 : _terms[j].Minimize(dual, curvatures[Places[j]] + radius * _units[j] * _units[j] / length);
            }
        }

        [MethodImpl(Jit.Hot)]
        public override double SquaredDistance(ReadOnlySpan<double> x, ReadOnlySpan<double> slopes)
        {
            // At zero, the negative gradient that is left after its part within the ball.
            double length = Length(x),
                sum = 0;
            var left = length > 0 ? 1 : Math.Max(0, 1 - radius / ExcessLength(slopes, 1));
            for (var j = 0; j < _units.Length; j++)
            {
                var own = length > 0 ? radius * _units[j] * _units[j] * x[Places[j]] / length : 0;
                if (_terms[j].Descent(x[Places[j]], slopes[Places[j]] + own) is > 0 and var descent)
                    sum += descent * descent;
            }
            return left * left * sum;
        }

        /// <summary>The t at which the slopes, less t kinks, have a length of t radii.</summary>
        [MethodImpl(Jit.Hot)]
        public override double DualNorm(ReadOnlySpan<double> slopes)
        {
            double dualNorm = 0;
            for (var iteration = 0; iteration < MostIterations; iteration++)
            {
                double squares = 0,
                    sum = 0;
                for (var j = 0; j < _units.Length; j++)
                {
                    var slope = slopes[Places[j]];
                    if (_terms[j].IsOpenTowards(-slope) && Math.Abs(slope) / _units[j] - dualNorm * kink is > 0 and var excess)
                        (squares, sum) = (squares + excess * excess, sum + excess);
                }
                var length = Math.Sqrt(squares);
                var step = (length - dualNorm * radius) / (radius + kink * sum / length);
                if (!(step > Precision * dualNorm))
                    break;
                dualNorm += step;
                if (kink == 0)
                    break;
            }
            return dualNorm;
        }

        /// <summary>With l2 it is the squared distance from the ball over 2·l2, as l2 is the same for all members in terms of u.</summary>
        public override double Conjugate(ReadOnlySpan<double> slopes, double scale)
        {
            var beyond = ExcessLength(slopes, scale) - radius;
            if (beyond <= 0)
                return 0;
            var member = Array.FindIndex(_terms, term => !term.IsFixed);
            return beyond * beyond * _units[member] * _units[member] / (2 * _terms[member].Curvature);
        }

        public override bool IsSmoothAt(ReadOnlySpan<double> x) => Length(x) > 0;

        [MethodImpl(Jit.Hot)]
        public override void AddSlopes(ReadOnlySpan<double> x, Span<double> slopes, Span<double> diagonal)
        {
            var ridge = radius / Length(x);
            for (var j = 0; j < _units.Length; j++)
            {
                slopes[Places[j]] += ridge * _units[j] * _units[j] * x[Places[j]];
                diagonal[Places[j]] += ridge * _units[j] * _units[j];
            }
        }

        [MethodImpl(Jit.Hot)]
        public override void AddProduct(ReadOnlySpan<double> x, ReadOnlySpan<double> direction, Span<double> product)
        {
            double length = Length(x),
                along = 0;
            for (var j = 0; j < _units.Length; j++)
                along += _units[j] * _units[j] * x[Places[j]] * direction[Places[j]];
            var (ridge, share) = (radius / length, along / (length * length));
            for (var j = 0; j < _units.Length; j++)
                product[Places[j]] += ridge * _units[j] * _units[j] * (direction[Places[j]] - share * x[Places[j]]);
        }

        /// <summary>By how much a negative gradient beats a member's own kink and bounds.</summary>
        [MethodImpl(Jit.Inline)]
        private double Excess(int j, double dual) => _terms[j].Descent(0, -dual) is > 0 and var excess ? excess : 0;

        [MethodImpl(Jit.Hot)]
        private double ExcessLength(ReadOnlySpan<double> slopes, double scale)
        {
            double squares = 0;
            for (var j = 0; j < _units.Length; j++)
            {
                if (Excess(j, -scale * slopes[Places[j]]) is > 0 and var excess)
                    squares += excess * excess / (_units[j] * _units[j]);
            }
            return Math.Sqrt(squares);
        }

        [MethodImpl(Jit.Hot)]
        private double Length(ReadOnlySpan<double> x)
        {
            double squares = 0;
            for (var j = 0; j < _units.Length; j++)
                squares += _units[j] * x[Places[j]] * (_units[j] * x[Places[j]]);
            return Math.Sqrt(squares);
        }
    }
}
