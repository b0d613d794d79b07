using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Solver;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Tells the user how a fit is going and how it went: progress, warnings and the report.</summary>
internal sealed class Reporter(Problem problem, FitSettings settings, SlotNames names, FitLog log, IProgress<TrainingProgress>? progress)
{
    public long RowsSkipped { get; init; }

    public RowStorage Storage { get; init; }

    public void OnStage(StageRecord stage)
    {
        log.Detail(
            Invariant(
                $"Stage {stage.Stage}: objective {stage.Objective:G9}, estimated error {stage.EstimatedError:G2}, {stage.NonZeros} non-zero weights."
            )
        );
        progress?.Report(Describe(stage));
    }

    public void OnPathStep(int number, PathStep step)
    {
        var solution = step.Solution ?? step.Validation!.First;
        log.Detail(
            Invariant(
                $"Penalty {number}: l1 {step.L1:G4}, validated loss {step.Validation?.Loss:G7}, {solution.Model.Weights.Length} non-zero weights."
            )
        );
        progress?.Report(
            new TrainingProgress
            {
                Phase = TrainingPhase.SelectingPenalty,
                Stage = number,
                L1Regularization = step.L1,
                Objective = solution.Objective,
                DualityGap = solution.Gap,
                Passes = (double)problem.Work.AllRows / problem.Statistics.Rows,
                NonZeroWeights = solution.Model.Weights.Length,
            }
        );
    }

    /// <summary>Warns of what is wrong with the rows, before any solving.</summary>
    public void WarnOfData(string labelColumn)
    {
        var statistics = problem.Statistics;
        if (RowsSkipped > 0)
        {
            log.Warn(
                Invariant($"Skipped {RowsSkipped:N0} of {RowsSkipped + statistics.Rows:N0} rows for a missing or infinite ")
                    + "label, feature or offset, or a weight that is not above 0. "
                    + "If it is features that are missing, mlContext.Transforms.ReplaceMissingValues keeps those rows."
            );
        }
        var isOneClass =
            problem.Loss.Domain == LabelDomain.Binary
                ? statistics.PositiveRows == 0 || statistics.PositiveRows == statistics.Rows
                : statistics.ClassShares.Length == 1;
        if (isOneClass)
        {
            log.Warn($"Every row of the label column '{labelColumn}' is of one class, so the model always predicts that class.");
        }
        if (Array.IndexOf(statistics.ClassShares, 0) < 0)
            return;
        var empty = Enumerable.Range(0, statistics.ClassShares.Length).Where(k => statistics.ClassShares[k] == 0).ToList();
        log.Warn(
            $"The label column '{labelColumn}' has no rows of {empty.Count} class{(empty.Count == 1 ? "" : "es")} "
                + $"({string.Join(", ", empty.Take(5).Select(k => $"'{names.Classes![k]}'"))}{(empty.Count > 5 ? ", ..." : "")}), "
                + "which the model will never predict."
        );
    }

    /// <summary>The rounded model and the report of each fit. The fits share one path, or there is just one.</summary>
    public List<(StoredModel Model, TrainingReport Report)> Conclude(List<Fit> fits, bool isPath)
    {
        var models = fits.ConvertAll(fit => new StoredModel(fit.Solution.Model, problem, names));
        var search = fits[0].Path;
        var path = search is null ? null : Describe(search, isPath ? fits : null);
        var chosen = isPath ? path!.SelectedIndex : 0;
        if (search is { Obstacle: { } obstacle, Points.Count: > 1 })
            log.Warn($"The penalty could not be validated, as {obstacle}. Give more rows, or set L1Regularization.");
        WarnOfSolution(
            fits.Find(fit => fit.Solution.Termination != Termination.Converged)?.Solution ?? fits[chosen].Solution,
            models[chosen]
        );

        var results = new List<(StoredModel Model, TrainingReport Report)>();
        for (var i = 0; i < fits.Count; i++)
            results.Add((models[i], Report(fits[i], models[i], path, i == chosen ? Reason(fits[i], search) : "a point of the path")));
        log.Inform(ReportText.Outcome(results[chosen].Report));
        return results;
    }

    private void WarnOfSolution(Solution solution, StoredModel model)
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
        var hasFreeWeights = solution.Penalty.IsZero || problem.Penalties.CountUnpenalized() > 0;
        var isSeparated =
            problem.Loss is LogisticLoss or SoftmaxLoss
            && solution.Loss < Math.Max(10 * settings.Goal.Tolerance, 1e-5) * solution.NullObjective;
        if (hasFreeWeights && isSeparated && model.Weights.Count > 0)
        {
            log.Warn(
                "Unpenalized features separate the classes perfectly, so their weights could grow without end, "
                    + "and the probabilities are too sure. Give them a penalty, such as a small L2Regularization."
            );
        }
        var cost = 0.5 * solution.MeanCurvature * model.SquaredMarginError / solution.NullObjective;
        if (model.Weights.Count > 0 && cost > Math.Max(settings.Goal.Tolerance, 1e-12))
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

    private string Reason(Fit fit, ValidatedPath? path)
    {
        var refit = settings.Refit ? "; the kept features were then refitted without l1" : "";
        if (path is null)
            return (
                    settings.L1 is null
                        ? Invariant($"given as {settings.RelativeL1:G4} of the largest useful l1, {fit.LargestL1:G4}")
                        : "given"
                ) + refit;
        if (path.Obstacle is not null)
            return (path.Points.Count > 1 ? "a cautious default, as " : "") + path.Obstacle + refit;

        var rule =
            settings.Selection == PenaltySelection.MinimumLoss
                ? "the lowest loss"
                : "the largest l1 within one standard error of the lowest loss";
        var how =
            path.Folds == 1
                ? Invariant($"on a held-out 1/{settings.Folds} of the rows")
                : Invariant($"in {path.Folds}-fold cross-validation");
        var limit = path.IsCutShort ? Invariant($" that keep at most {settings.MostFeatures} features") : "";
        return Invariant($"{rule} {how}, among {path.Points.Count} penalties from {fit.LargestL1:G4} down{limit}{refit}");
    }

    private TrainingReport Report(Fit fit, StoredModel model, RegularizationPath? path, string reason) =>
        new()
        {
            Converged = fit.Solution.Termination == Termination.Converged,
            Objective = fit.Solution.Objective,
            NullObjective = fit.Solution.NullObjective,
            DualityGap = fit.Solution.Gap,
            L1Regularization = fit.L1,
            L2Regularization = fit.Solution.Penalty.L2,
            MaximumL1Regularization = fit.LargestL1,
            PenaltyReason = reason,
            Path = path,
            Curvature = fit.Solution.Curvature,
            History = fit.Solution.History.ConvertAll(Describe),
            Passes = problem.Work.Passes,
            FullPassRows = problem.Work.PassRows,
            MiniBatchRows = problem.Work.MiniBatchRows,
            HessianRows = problem.Work.HessianRows,
            RowsUsed = problem.Statistics.Rows,
            RowsSkipped = RowsSkipped,
            RowStorage = Storage,
            CommunicationRounds = problem.Source.Cluster?.Rounds ?? 0,
            CommunicationBytes = problem.Source.Cluster?.Bytes ?? 0,
            FeatureCount = model.Features,
            Coefficients = model.ByEffect(),
            Biases = Array.ConvertAll(model.Biases, bias => (double)bias),
            Warnings = [.. log.Warnings],
        };

    private TrainingProgress Describe(StageRecord stage) =>
        new()
        {
            Stage = stage.Stage,
            L1Regularization = stage.L1,
            Objective = stage.Objective,
            DualityGap = stage.Gap,
            EstimatedError = stage.EstimatedError,
            Passes = (double)stage.Rows / problem.Statistics.Rows,
            NonZeroWeights = stage.NonZeros,
        };

    private RegularizationPath Describe(ValidatedPath path, List<Fit>? fits)
    {
        var points = new List<PathPoint>();
        foreach (var step in path.Points)
        {
            var solution = fits?[points.Count].Solution ?? step.Solution ?? step.Validation!.First;
            points.Add(
                new PathPoint
                {
                    L1Regularization = step.L1,
                    L2Regularization = solution.Penalty.L2,
                    NumberOfFeatures = solution.Model.CountFeatures(),
                    TrainingLoss = solution.Loss,
                    ValidationLoss = step.Validation?.Loss,
                    ValidationStandardError = step.Validation?.StandardError,
                    Coefficients = new StoredModel(solution.Model, problem, names).ByEffect(),
                }
            );
        }
        return new RegularizationPath(
            points,
            path.Best,
            path.WithinOneError,
            path.Chosen(settings.Selection),
            path.Obstacle is null ? path.Folds : 0
        );
    }
}
