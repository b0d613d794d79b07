using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>Each column's part in the penalty, apart from l1 and l2.</summary>
internal sealed class PenaltyColumns
{
    private readonly FeatureLimits _usual;
    private readonly FeatureLimits[]? _limits;
    private readonly double[] _inverseScales;

    /// <param name="scales">Each column's scale, which is 1 for a constant column.</param>
    /// <param name="inverseScales">One over each, and 0 for a constant column.</param>
    /// <param name="standardize">Whether the penalty is on the scaled weights rather than on the features' own.</param>
    /// <param name="hasBias">Whether a bias is fitted.</param>
    /// <param name="usual">The limits of every column, unless <paramref name="limits"/> is given.</param>
    /// <param name="limits">Each column's limits.</param>
    /// <param name="blocks">What ties weights together, if anything does.</param>
    [MethodImpl(Jit.Hot)]
    public PenaltyColumns(
        double[] scales,
        double[] inverseScales,
        bool standardize,
        bool hasBias,
        FeatureLimits usual,
        FeatureLimits[]? limits,
        IBlockPenalty? blocks
    )
    {
        (Scales, _inverseScales, HasBias, _usual, _limits) = (scales, inverseScales, hasBias, usual, limits);
        (Units, Blocks) = (new double[Count], blocks);
        Unpenalized = limits?.Count(own => own.Factor == 0 && own.Lower < own.Upper) ?? 0;
        Thresholds = limits is null ? Units : new double[Count];
        for (var j = 0; j < Units.Length; j++)
        {
            Units[j] =
                IsConstant(j) ? (standardize && blocks is not { MovesConstants: true } ? 0 : 1)
                : standardize ? 1
                : inverseScales[j];
            if (limits is not null)
                Thresholds[j] = limits[j].Factor * Units[j];
            if (Thresholds[j] > 0 && Thresholds[j] < LeastThreshold)
                LeastThreshold = Thresholds[j];
        }
    }

    public int Count => Scales.Length - 1;

    public bool HasBias { get; }

    public required CoordinateLayout Layout { get; init; }

    /// <summary>What ties weights together, if anything does.</summary>
    public IBlockPenalty? Blocks { get; }

    public double[] Scales { get; }

    /// <summary>sⱼ/scaleⱼ: what the penalty sees of a coordinate.</summary>
    public double[] Units { get; }

    /// <summary>fⱼsⱼ/scaleⱼ: times l1, the soft threshold: the slope of the loss up to which a coordinate stays at zero.</summary>
    public double[] Thresholds { get; }

    /// <summary>The least of them that is not 0.</summary>
    public double LeastThreshold { get; } = double.PositiveInfinity;

    /// <summary>Whether some column has limits of its own.</summary>
    public bool HasRules => _limits is not null;

    /// <summary>The number of columns that are free to move and have a penalty factor of 0.</summary>
    public int Unpenalized { get; }

    [MethodImpl(Jit.Inline)]
    public FeatureLimits LimitsOf(int column) => _limits is null ? _usual : _limits[column];

    /// <summary>The first coordinate of a weight's block, or −1 if it stands alone.</summary>
    [MethodImpl(Jit.Inline)]
    public int LeadOf(int column, int output) =>
        Blocks is null || column == Count || LimitsOf(column).Factor == 0 ? -1 : Blocks.LeadOf(column, output);

    /// <summary>A constant column says nothing that the bias does not, so only a penalty can move its weight.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsConstant(int column) => _inverseScales[column] == 0;
}
