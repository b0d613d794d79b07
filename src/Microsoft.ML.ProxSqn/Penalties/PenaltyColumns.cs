using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Penalties;

/// <summary>Each column's part in the penalty, apart from l1 and l2.</summary>
internal sealed class PenaltyColumns
{
    private readonly FeatureLimits _usual;
    private readonly FeatureLimits[]? _limits;
    private readonly double[] _inverseScales;
    private readonly bool _standardize;
    private readonly double _constantUnit;

    /// <param name="inverseScales">One over each column's scale, and 0 for a constant column.</param>
    /// <param name="standardize">Whether the penalty is on the scaled weights rather than on the features' own.</param>
    /// <param name="hasBias">Whether a bias is fitted.</param>
    /// <param name="usual">The limits of every column, unless <paramref name="limits"/> is given.</param>
    /// <param name="limits">Each column's limits.</param>
    /// <param name="blocks">What ties weights together, if anything does.</param>
    [MethodImpl(Jit.Hot)]
    public PenaltyColumns(
        double[] inverseScales,
        bool standardize,
        bool hasBias,
        FeatureLimits usual,
        FeatureLimits[]? limits,
        IBlockPenalty? blocks
    )
    {
        (_inverseScales, _standardize, HasBias, _usual, _limits, Blocks) = (inverseScales, standardize, hasBias, usual, limits, blocks);
        _constantUnit = standardize && blocks is not { MovesConstants: true } ? 0 : 1;
        Unpenalized = limits?.Count(own => own.Factor == 0 && own.Lower < own.Upper) ?? 0;
        for (var j = 0; j < Count; j++)
        {
            if (Threshold(j) is > 0 and var threshold && threshold < LeastThreshold)
                LeastThreshold = threshold;
        }
    }

    public int Count => _inverseScales.Length - 1;

    public bool HasBias { get; }

    public required CoordinateLayout Layout { get; init; }

    /// <summary>What ties weights together, if anything does.</summary>
    public IBlockPenalty? Blocks { get; }

    /// <summary>The least <see cref="Threshold"/> that is not 0.</summary>
    public double LeastThreshold { get; } = double.PositiveInfinity;

    /// <summary>Whether some column has limits of its own.</summary>
    public bool HasRules => _limits is not null;

    /// <summary>The number of columns that are free to move and have a penalty factor of 0.</summary>
    public int Unpenalized { get; }

    /// <summary>A column's scale, which is 1 for a constant one.</summary>
    [MethodImpl(Jit.Inline)]
    public double Scale(int column) => IsConstant(column) ? 1 : 1 / _inverseScales[column];

    /// <summary>sⱼ/scaleⱼ: what the penalty sees of a coordinate.</summary>
    [MethodImpl(Jit.Inline)]
    public double Unit(int column) =>
        IsConstant(column) ? _constantUnit
        : _standardize ? 1
        : _inverseScales[column];

    /// <summary>fⱼsⱼ/scaleⱼ: times l1, the soft threshold, up to which a slope of the loss leaves a coordinate at zero.</summary>
    [MethodImpl(Jit.Inline)]
    public double Threshold(int column) => _limits is null ? Unit(column) : _limits[column].Factor * Unit(column);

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
