namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>Strengths that fall geometrically, from one that keeps every penalized feature out.</summary>
/// <param name="LargestL1">λmax</param>
/// <param name="Top">The strength to start at.</param>
/// <param name="OrdinaryTop">The same without the nearly free features, whose tiny penalty factors put <paramref name="Top"/> far above it.</param>
/// <param name="IsRidge">Whether the strength is l2.</param>
internal sealed record PenaltyGrid(double LargestL1, double Top, double OrdinaryTop, bool IsRidge)
{
    public const int PointsPerDecade = 6;

    /// <summary>Without standardizing, features in small units may enter this many decades down.</summary>
    private const int MostDecades = 14;

    /// <summary>After so many decades the nearly free features are as good as unpenalized, and the grid skips to the others.</summary>
    private const int FreeDecades = 3;

    /// <summary>A hair above λmax, so that a slightly inexact null model cannot leave a weight in the first one.</summary>
    private const double AboveLargest = 1 + 1e-5;

    /// <summary>The l1 below which a model could fit the rounding in a derived column, with huge weights that cancel.</summary>
    public double Floor { get; init; }

    /// <summary>The points before the skip, if there is one.</summary>
    public int Lead => OrdinaryTop > 0 && OrdinaryTop < Top * Math.Pow(10, -FreeDecades) ? FreeDecades * PointsPerDecade : 0;

    public int Count => Lead + MostDecades * PointsPerDecadeOfWeight + 1;

    /// <summary>The point to take if nothing can be validated. A tenth of λmax keeps only the strongest effects.</summary>
    public int Cautious => Lead + PointsPerDecadeOfWeight;

    /// <summary>A weight is penalized by its square in ridge regression, so its units count twice.</summary>
    private int PointsPerDecadeOfWeight => (IsRidge ? 2 : 1) * PointsPerDecade;

    public double this[int index] => Lead > 0 && index >= Lead ? Below(OrdinaryTop, index - Lead) : Below(Top, index);

    private static double Below(double top, int points) => top * AboveLargest * Math.Pow(10, -(double)points / PointsPerDecade);
}
