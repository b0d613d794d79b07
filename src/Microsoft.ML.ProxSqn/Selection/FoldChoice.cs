using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Selection;

/// <summary>The folds' problems, and whether the first alone can be trusted with the choice.</summary>
internal sealed class FoldChoice(Problem whole, FoldPlan plan, FitSettings settings)
{
    /// <summary>One fold with this many rows judges a penalty as well as all folds of a smaller data set.</summary>
    private const int PlentyOfRows = 2500;

    /// <summary>It also needs this many rows of the rarer outcome, or of each class on average.</summary>
    private const int PlentyOfRareRows = 100;

    /// <summary>The standard errors within which two penalties cannot be told apart.</summary>
    private const double Significance = 2;

    /// <summary>
    /// A doubt below this share of both what the model gains and the loss that it leaves is not worth the other folds. A model that
    /// explains little, as of rare claims, owes its features to such small differences, so the share falls with what it explains.
    /// </summary>
    private const double Immaterial = 0.01;

    /// <summary>What a fold's Hessian keeps for each row and output, in bytes.</summary>
    private const int BytesPerMargin = 40;

    /// <summary>Folds get this much memory even from a smaller budget.</summary>
    private const long LeastMemory = 32 << 20;

    private readonly Problem?[] _problems = new Problem?[plan.Splits.Length];

    /// <summary>The folds to begin with: the first alone where rows are plentiful, or where all would not fit in memory.</summary>
    public Problem[] First() => !settings.UsesAllFolds && (IsPlentiful() || !HasRoomForAll()) && Take(1) is [var only] ? [only] : All();

    /// <summary>The first fold, or null if it is of no use.</summary>
    public Problem? FirstAlone() => Take(1).FirstOrDefault();

    /// <summary>The folds that have enough rows to train on, and some to judge by.</summary>
    public Problem[] All() => Take(_problems.Length);

    /// <summary>Whether a path on one fold leaves the choice open among penalties that are more than neighbors, with something at stake.</summary>
    public bool NeedsAll(ValidatedPath path)
    {
        if (_problems[^1] is not null || !HasRoomForAll())
            return false;
        if (path.Obstacle is not null)
            return path.LargestL1 > 0;

        // A concave path runs flat wherever its weights are unshrunk, so it nearly always has ties, and each fold costs it several lassos.
        if (whole.Kind.Concave is not null)
            return false;

        var best = path.LossAt(path.Best);
        var gain = path.NullLoss!.Mean - best.Mean;
        var stake = Immaterial * gain / path.NullLoss.Mean * Math.Min(gain, best.Mean);
        return Enumerable
            .Range(0, path.Candidates)
            .Any(i =>
                Math.Abs(i - path.Best) > 1
                && !path.LossAt(i).Exceeds(best, Significance)
                && Significance * path.LossAt(i).ExcessOver(best).StandardError > stake
            );
    }

    private Problem[] Take(int folds)
    {
        if (plan.Training is not null)
            return HasRowsToJudge(whole) ? [whole] : [];

        PathCosts.ForEachFold(whole, folds, fold => _problems[fold] ??= whole.On(plan.Splits[fold]));
        return
        [
            .. _problems
                .Take(folds)
                .OfType<Problem>()
                .Where(fold =>
                    HasRowsToJudge(fold) && fold.Source.Split!.IsEnoughToTrainOn(fold.Statistics.TotalWeight / whole.Statistics.TotalWeight)
                ),
        ];
    }

    private static bool HasRowsToJudge(Problem fold) => fold.Statistics.HeldOutWeight > 0 && fold.HeldOutClassWeights?.Max() is not 0;

    public bool IsPlentiful()
    {
        var (rows, positives) = (whole.Statistics.Rows, whole.Statistics.PositiveRows);
        var rare = whole.Loss.Domain switch
        {
            LabelDomain.Binary or LabelDomain.Share => Math.Min(positives, rows - positives),
            LabelDomain.NonNegative or LabelDomain.Survival => positives,
            LabelDomain.Classes => rows * Math.Min(1 - whole.Statistics.ClassShares.Max(), 1.0 / whole.Loss.Outputs),
            LabelDomain.Tags => whole.Statistics.Outputs.Sum(tag => Math.Min(tag.Rows, rows - tag.Rows)),
            _ => rows,
        };
        var parts = plan.Splits[0].Parts;
        return rows >= (long)PlentyOfRows * parts && rare >= PlentyOfRareRows * parts;
    }

    /// <summary>Every fold holds its own gradient, statistics and samples.</summary>
    private bool HasRoomForAll()
    {
        var forColumns = (double)whole.Width * Problem.BytesPerColumn(whole.Loss);
        var forRows = (double)BytesPerMargin * whole.Statistics.Rows * whole.Stride + whole.Source.Totals.Bytes;
        return plan.Training is null && _problems.Length * (forColumns + forRows) <= Math.Max(whole.Resources.WorkingMemory, LeastMemory);
    }
}
