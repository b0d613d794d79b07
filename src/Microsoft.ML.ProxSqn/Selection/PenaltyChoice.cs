using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>Chooses a path: it walks that of each family of penalties that the search covers, all on the same folds.</summary>
/// <param name="whole">The problem on all rows.</param>
/// <param name="plan">How the rows can be split.</param>
/// <param name="settings">The settings.</param>
/// <param name="grids">Each family's strengths.</param>
/// <param name="observe">Hears of each point.</param>
internal sealed class PenaltyChoice(Problem whole, FoldPlan plan, FitSettings settings, PenaltyGrids grids, Action<PathStep>? observe)
{
    /// <summary>The standard errors by which a larger model must beat a smaller one.</summary>
    private const double ToGrow = 1;

    /// <summary>
    /// The same for leaving the features unscaled. That gives an unrelated model rather than a neighboring one, so on few rows it
    /// often wins by luck.
    /// </summary>
    private const double ToDropScaling = 2;

    /// <summary>With more weights than this, a path that keeps most of them costs many times what a lasso does.</summary>
    private const int LargestThorough = 1 << 14;

    /// <summary>A model with this share of all weights shows no sparsity that ridge would lose.</summary>
    private const double DenseShare = 0.5;

    /// <summary>The mixes that a full search tries after the lasso, each with ten times as much ridge as the last, or more.</summary>
    private static readonly double[] Ratios = [0.5, 0.05, 0];

    private readonly FoldChoice _folds = new(whole, plan, settings);

    /// <param name="given">The family that the options give.</param>
    public ValidatedPath Run(PenaltyFamily given)
    {
        var lasso = Walk(given, _folds.First());
        if (_folds.NeedsAll(lasso))
            lasso = Walk(given, _folds.All());
        if (settings.Search == PenaltySearch.L1 || lasso.Obstacle is not null)
            return lasso;

        var candidates =
            whole.Coordinates > LargestThorough && whole.Source.Totals.IsSparse ? OnWideSparseRows(lasso) : OfBetterScaling(lasso);
        var lowest = Lowest(candidates);
        return candidates.Where(path => !path.LossAt(path.Best).Exceeds(lowest, ToGrow)).MinBy(Size)!;
    }

    /// <summary>The paths of all mixes: as the options scale the features, or unscaled if that is clearly better.</summary>
    private List<ValidatedPath> OfBetterScaling(ValidatedPath lasso)
    {
        if (
            !lasso.Family.Standardize
            || Walk(lasso.Family with { Standardize = false }, lasso.FoldProblems) is not { Obstacle: null } unscaled
        )
            return WithMixes(lasso, isBeaten: false);
        var scaled = WithMixes(lasso, ClearlyBeat([unscaled], [lasso]));
        var others = WithMixes(unscaled, ClearlyBeat(scaled, [unscaled]));
        return ClearlyBeat(others, scaled) ? others : scaled;
    }

    /// <summary>
    /// On text, standardizing makes a word that occurs once as good as any, and a little ridge in the features' own units mostly does
    /// better. If it clearly does, that one further path is the search.
    /// </summary>
    private List<ValidatedPath> OnWideSparseRows(ValidatedPath lasso)
    {
        var unscaled = lasso.Family with { Standardize = false };
        if (!lasso.Family.Standardize || Walk(Mixes(unscaled).FirstOrDefault(unscaled), lasso.FoldProblems) is not { Obstacle: null } mix)
            return WithMixes(lasso, isBeaten: false);
        if (ClearlyBeat([mix], [lasso]))
            return [mix];
        var scaled = WithMixes(lasso, isBeaten: false);
        return Lowest([mix]).Mean < Lowest(scaled).Mean ? [mix] : scaled;
    }

    /// <summary>Where paths are expensive, a lasso that the other scaling clearly beats gets no mixes.</summary>
    private List<ValidatedPath> WithMixes(ValidatedPath lasso, bool isBeaten)
    {
        List<ValidatedPath> walked = [lasso];
        var isThorough = whole.Coordinates <= LargestThorough;
        foreach (var mix in Mixes(lasso.Family).TakeWhile(mix => isThorough || (!isBeaten && IsPromising(mix, walked))))
            walked.Add(Walk(mix, lasso.FoldProblems));
        return walked;
    }

    private static HeldOutLoss Lowest(List<ValidatedPath> paths) => paths.Select(path => path.LossAt(path.Best)).MinBy(loss => loss.Mean)!;

    private static bool ClearlyBeat(List<ValidatedPath> winners, List<ValidatedPath> losers) =>
        Lowest(losers).Exceeds(Lowest(winners), ToDropScaling);

    private static int Size(ValidatedPath path) => path.Points[path.Best].BestKnown.Model.Weights.Length;

    /// <summary>More ridge is worth a path while the last step towards it helped. Ridge itself keeps every weight, so that mix must have kept many.</summary>
    private bool IsPromising(PenaltyFamily mix, List<ValidatedPath> walked) =>
        walked is not [.., var before, var last]
        || (Lowest([last]).Mean < Lowest([before]).Mean && (!mix.IsRidge || Size(last) >= DenseShare * whole.Coordinates));

    /// <summary>A mix that the options fix stays as it is. Ridge keeps every feature, so it has no place under a limit on them.</summary>
    private IEnumerable<PenaltyFamily> Mixes(PenaltyFamily family) =>
        Ratios
            .Where(ratio => family is { L1Ratio: null, L2: 0 } && (ratio > 0 || settings.MostFeatures is null))
            .Select(ratio => family with { L1Ratio = ratio });

    private ValidatedPath Walk(PenaltyFamily family, Problem[] folds) =>
        new PathWalk(whole, settings, observe).Run(family, grids.For(family), folds);
}
