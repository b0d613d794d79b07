using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Problems;

/// <summary>What to minimize, apart from the rows and the strength of the penalty.</summary>
/// <param name="Loss">The loss.</param>
/// <param name="FitBias">Whether there is a bias.</param>
/// <param name="Standardize">Whether the penalty is on standardized weights.</param>
/// <param name="UsualLimits">The limits of every column, unless <paramref name="Limits"/> is given.</param>
/// <param name="Limits">Each column's limits.</param>
internal sealed record ProblemKind(Loss Loss, bool FitBias, bool Standardize, FeatureLimits UsualLimits, FeatureLimits[]? Limits = null)
{
    /// <summary>What ties weights together, if anything does.</summary>
    public IBlockPenalty? Blocks { get; init; }

    /// <summary>The columns beyond the stored ones, if there are any.</summary>
    public BasisExpansion? Expansion { get; init; }

    /// <summary>What takes the lasso's place, if anything does.</summary>
    public ConcaveShape? Concave { get; init; }
}

/// <summary>
/// Rows, a loss, and the coordinates that the solver works in. Column j counts as (xⱼ − centerⱼ)/scaleⱼ, though no row is
/// ever changed. The bias is one more column, of ones.
/// </summary>
internal sealed class Problem
{
    /// <summary>A column that is not zero in one row out of this many is quicker to treat as dense in a matrix.</summary>
    private const double CommonOneIn = 12;

    /// <summary>The same for products with the column, which are bound by the bytes that they read.</summary>
    private const double MostlyPresentOneIn = 3;

    /// <summary>A class's share of the held-out loss is at most this many times its share of the training rows.</summary>
    private const double MostOverrepresented = 10;

    private readonly double _perWeight;

    [MethodImpl(Jit.Hot)]
    public Problem(RowSource source, ProblemKind kind, WorkCounter work, ColumnStatistics? statistics = null)
    {
        (Source, Kind, Work, Width, Stride) = (source, kind, work, kind.Expansion?.Width ?? source.Width, kind.Loss.Stride);
        Layout = new CoordinateLayout(Loss.Outputs, Stride);
        (Statistics, var passes) = statistics is null
            ? StatisticsPass.Over(source, Loss.Domain == LabelDomain.Classes ? Loss.Outputs : 0)
            : (statistics, 0);
        if (statistics is null && kind.Expansion is { } expansion)
            (Statistics, passes) = (expansion.Extend(Statistics, source), passes + 1);
        work.AddPasses(passes, source.Totals.Rows);
        _perWeight = 1 / Statistics.TotalWeight;

        (Centers, InverseScales) = (kind.FitBias && Stride == 1 ? Statistics.Means : new double[Width + 1], new double[Width + 1]);
        for (var j = 0; j < Centers.Length - 1; j++)
        {
            var mean = Statistics.Means[j];
            var scale = Math.Sqrt(Statistics.Variances[j] + (kind.FitBias ? 0 : mean * mean));
            InverseScales[j] = scale > 0 ? 1 / scale : 0;

            // Centering a rare column gains little, and with several classes it would tie each weight to every bias.
            if (kind.FitBias && Stride > 1 && IsMostlyPresent(j))
                Centers[j] = mean;
        }
        InverseScales[Width] = 1;
        Penalties = PenaltiesFor(kind.Standardize);
        if (Statistics is { HeldOutWeight: > 0, HeldOutByClass.Length: > 0 })
            HeldOutClassWeights =
            [
                .. Statistics.HeldOutByClass.Select(
                    (weight, k) =>
                        weight > 0 ? Math.Min(1, MostOverrepresented * Statistics.ClassShares[k] * Statistics.HeldOutWeight / weight) : 0
                ),
            ];
    }

    public RowSource Source { get; }

    public ProblemKind Kind { get; private set; }

    public WorkCounter Work { get; }

    public ColumnStatistics Statistics { get; }

    public PenaltyColumns Penalties { get; private set; }

    public Loss Loss => Kind.Loss;

    public Resources Resources => Source.Resources;

    /// <summary>The number of columns, and so the bias's column.</summary>
    public int Width { get; }

    public int Stride { get; }

    public CoordinateLayout Layout { get; }

    /// <summary>If its rows are a pool, what lets its folds stand in for those of all rows.</summary>
    public Anchor? Anchor { get; init; }

    /// <summary>For such a fold, what its training loss lacks.</summary>
    public ControlVariate? Training { get; private init; }

    /// <summary>For such a fold, what its held-out loss lacks.</summary>
    public ControlVariate? HeldOut { get; private init; }

    /// <summary>
    /// What each class's held-out rows count for, if there are classes. A class that the training rows lack, or all but lack, cannot be
    /// learnt, and its loss only grows as the other classes are.
    /// </summary>
    public double[]? HeldOutClassWeights { get; }

    /// <summary>The number of weights and biases.</summary>
    public int Coordinates => (Width + 1) * Loss.Outputs;

    /// <summary>The length of a gradient over all coordinates.</summary>
    public int GradientLength => Simd.RoundUp((Width + 1) * Stride);

    public double[] Centers { get; }

    /// <summary>One over each scale, and 0 for a constant column.</summary>
    public double[] InverseScales { get; }

    /// <summary>What the solver holds for each column: statistics, scales, and two gradients.</summary>
    public static long BytesPerColumn(Loss loss) => 128 + 16L * loss.Stride;

    /// <summary>Roughly the nanoseconds that one thread takes for a gradient over some rows.</summary>
    public double PassCost(RowSource rows) => rows.Totals.PassCost(Stride) + (Kind.Expansion?.PassCost(rows.Totals.Rows, Stride) ?? 0);

    /// <summary>The same problem, with another loss for the same labels.</summary>
    public Problem With(Loss loss)
    {
        var other = (Problem)MemberwiseClone();
        other.Kind = Kind with { Loss = loss };
        return other;
    }

    /// <summary>The problem on the training rows of a split.</summary>
    public Problem On(Split split) =>
        new(Source.With(split), Kind, Work)
        {
            Training = Anchor?.For(split.TrainsOn, Width, Layout),
            HeldOut = Anchor?.For(part => part == split.Part, Width, Layout),
        };

    /// <summary>The same problem, with the penalty on standardized weights or on the features' own.</summary>
    public Problem With(bool standardize)
    {
        if (standardize == Kind.Standardize)
            return this;
        var other = (Problem)MemberwiseClone();
        (other.Kind, other.Penalties) = (Kind with { Standardize = standardize }, PenaltiesFor(standardize));
        return other;
    }

    /// <inheritdoc cref="PenaltyColumns.Scale"/>
    [MethodImpl(Jit.Inline)]
    public double Scale(int column) => Penalties.Scale(column);

    /// <summary>Whether a matrix should treat the column as dense.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsCommon(int column) => IsDense(column, CommonOneIn);

    /// <summary>Whether products should treat the column as dense. It is then common too.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsMostlyPresent(int column) => IsDense(column, MostlyPresentOneIn);

    /// <summary>One coordinate's slope, from weighted sums over the columns as they are stored.</summary>
    [MethodImpl(Jit.Inline)]
    public double Slope(ReadOnlySpan<double> sums, int column, int output) =>
        (sums[Layout.Coordinate(column, output)] - Centers[column] * sums[Layout.Coordinate(Width, output)])
        * InverseScales[column]
        * _perWeight;

    /// <summary>It is quicker, or centering it implicitly would lose digits.</summary>
    [MethodImpl(Jit.Inline)]
    private bool IsDense(int column, double oneIn) =>
        column == Width
        || oneIn * Statistics.NonZeros[column] >= Statistics.Rows
        || Statistics.Means[column] * Statistics.Means[column] > Statistics.Variances[column];

    private PenaltyColumns PenaltiesFor(bool standardize) =>
        new(InverseScales, standardize, Kind.FitBias, Kind.UsualLimits, Kind.Limits, Kind.Blocks) { Layout = Layout };
}
