using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Warns of what a user would not expect in the choice of penalty or in the solution.</summary>
internal sealed class FitWarnings(Problem problem, FitSettings settings, FitLog log)
{
    /// <summary>Below this share of the null objective, the loss and its curvature have vanished for every row.</summary>
    private const double Vanished = 1e-5;

    /// <summary>A fit of separated classes stops with a loss of up to this many times its tolerance.</summary>
    private const double LeftByTolerance = 10;

    /// <summary>Single precision costs any model up to this share of the null objective, which is not worth a warning.</summary>
    private const double UsualRounding = 1e-12;

    /// <summary>Up to so many rows, the full search costs next to nothing.</summary>
    private const int FewRows = 1000;

    /// <summary>What is wrong with the penalty, given or chosen.</summary>
    public void OfPenalty(Fit fit, bool hasWildValues)
    {
        var isEmpty = fit.LargestL1 > 0 && fit.L1 >= fit.LargestL1;
        if (fit.LargestL1 == 0 && problem is { Loss: QuantileLoss, Statistics.ResponseVariance: > 0 })
        {
            log.Warn(
                "No penalized feature moves this quantile at any l1, so the model has none. That is usual where many labels are tied at it. "
                    + "Try another Quantile, or a loss that fits the mean."
            );
        }
        else if (fit.Path is not { } path)
        {
            if (!isEmpty)
                return;
            log.Warn(
                Invariant($"An l1 of {fit.L1:G4} keeps every penalized feature out, as does any from {fit.LargestL1:G4} up. ")
                    + "It is on the scale of the mean loss, so L-BFGS's value must be divided by the number of rows. "
                    + $"Lower {(settings.L1 is null ? "RelativeL1Regularization" : "L1Regularization")}, or leave it null to have l1 chosen."
            );
        }
        else if (path is { Obstacle: { } obstacle, Points.Count: > 1 })
        {
            log.Warn($"The penalty could not be validated, as {obstacle}. Give more rows, or set L1Regularization.");
        }
        else if (path.Ending == PathEnding.GridLimit && path.Best == path.Candidates - 1)
        {
            log.Warn(
                "The best penalty is the weakest that was tried, and the held-out loss was still falling. "
                    + "Turn Standardize on if it is off, or set L1Regularization to 0."
            );
        }
        else if (isEmpty && path is { Best: 0, Ending: not PathEnding.FeatureLimit })
        {
            log.Warn(
                "No penalized feature lowered the loss on held-out rows, so the model has none. "
                    + (
                        hasWildValues
                            ? "The values far beyond all others may hide the signal, so mend those first. If they are true labels, use Huber's or the quantile loss."
                            : "Give more rows or other features, or set RelativeL1Regularization to keep the strongest anyway."
                    )
            );
        }
    }

    /// <summary>A lasso keeps fewer features than there are rows, which on few rows is often too few.</summary>
    public void OfWideData(Fit fit)
    {
        var rows = problem.Statistics.Rows;
        if (rows > FewRows || fit.Path is not { Obstacle: null } || problem.Kind is not { Blocks: null, Concave: null, Expansion: null })
            return;
        var features = problem.InverseScales.Count(inverse => inverse > 0) - 1;
        if (features <= rows || settings is not { Search: PenaltySearch.L1, L1Ratio: null, L2: 0, MostFeatures: null, Refit: false })
            return;
        log.Warn(
            Invariant($"There are only {rows:N0} rows for {features:N0} features, and a lasso can keep few of them. ")
                + "If accuracy matters more than a small model, set PenaltySearch = Full, which also tries denser models."
        );
    }

    /// <summary>What is wrong with the solution, or with its rounding to floats.</summary>
    public void OfSolution(Solution solution, StoredModel model, SlotNames names)
    {
        if (solution.Termination == Termination.OutOfStages)
        {
            log.Warn(
                Invariant($"Stopped after {solution.History.Count} stages, short of the Tolerance of {settings.Goal.Tolerance:G3}. ")
                    + "Raise MaximumNumberOfIterations."
            );
        }
        if (solution.Termination == Termination.Stalled)
        {
            log.Warn(
                Invariant($"Rounding stopped all progress before the Tolerance of {settings.Goal.Tolerance:G3} could be shown. ")
                    + "The model is the best found. Raise Tolerance or the penalty, or tame extreme labels, row weights or features."
            );
        }
        if (solution.Termination == Termination.RanAway)
        {
            var features = ReportText.List([.. solution.Runaway.Select(column => names.Feature(problem.Source.Columns.FeatureOf(column)))]);
            log.Warn(
                Invariant(
                    $"At an l1 of {solution.Penalty.L1:G4}, some or all rows are separated perfectly by {features}. The penalty is flat for "
                )
                    + "their weights, which would grow without end, so the fit stopped, and is too sure of those rows. "
                    + "Add a small L2Regularization, raise l1 or Concavity, or use PenaltyShape.L1."
            );
        }
        var hasFreeWeights = solution.Penalty.IsZero || problem.Penalties.Unpenalized > 0;
        var isSeparated =
            problem.Loss is LogisticLoss or SoftmaxLoss or TagsLoss
            && Math.Max(solution.Loss, solution.MeanCurvature / 2)
                < Math.Max(LeftByTolerance * settings.Goal.Tolerance, Vanished) * solution.NullObjective;
        if (hasFreeWeights && isSeparated && model.Weights.Count > 0)
        {
            log.Warn(
                "Unpenalized features separate the classes perfectly, so their weights could grow without end, "
                    + "and the probabilities are too sure. Give them a penalty, such as a small L2Regularization."
            );
        }
        var cost = 0.5 * solution.MeanCurvature * model.SquaredMarginError / solution.NullObjective;
        if (model.Weights.Count > 0 && cost > Math.Max(settings.Goal.Tolerance, UsualRounding))
        {
            log.Warn(
                Invariant(
                    $"ML.NET stores and scores this model in single precision, which adds about {cost:0e+0} to its error, more than the Tolerance. "
                )
                    + "If a feature lies far from zero compared with its spread, "
                    + "subtract a constant from it; the same goes for the label of a squared loss."
            );
        }
    }
}
