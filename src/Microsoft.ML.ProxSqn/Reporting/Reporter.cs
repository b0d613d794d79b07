using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reweighting;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Shapes;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Tells the user how a fit is going and how it went: progress and the report.</summary>
internal sealed class Reporter(Problem problem, FitSettings settings, SlotNames names, FitLog log, IProgress<TrainingProgress>? progress)
{
    private readonly List<PenaltyTrial> _trials = [];
    private int _pathSteps;
    private ShapeModel? _shapes;

    public long RowsSkipped { get; init; }

    public RowStorage Storage { get; init; }

    public FoldPlan? Folds { get; init; }

    public List<FeatureGroup> Groups { get; init; } = [];

    public string? OffsetColumn { get; init; }

    public string? ExposureColumn { get; init; }

    /// <summary>The sampling key or time that the folds go by.</summary>
    public string? FoldColumn { get; init; }

    public bool HasWildValues { get; set; }

    public void OnStage(StageRecord stage)
    {
        log.Detail(
            Invariant(
                $"Stage {stage.Stage}: objective {stage.Objective:G9}, estimated error {stage.EstimatedError:G2}, {stage.NonZeros} non-zero weights."
            )
        );
        progress?.Report(Describe(stage));
    }

    public void OnPathStep(PathStep step)
    {
        var (number, solution) = (++_pathSteps, step.BestKnown);
        if (step.Validation is { } validation)
            _trials.Add(new PenaltyTrial(step.Strength, validation.Loss.Mean, (double)problem.Work.AllRows / problem.Statistics.Rows));
        log.Detail(
            Invariant(
                $"Penalty {number}: l1 {solution.Penalty.L1:G4}, l2 {solution.Penalty.L2:G4}, validated loss {step.Validation?.Loss.Mean:G7}, {solution.Model.Weights.Length} non-zero weights."
            )
        );
        progress?.Report(
            new TrainingProgress
            {
                Phase = TrainingPhase.SelectingPenalty,
                Stage = number,
                L1Regularization = solution.Penalty.L1,
                Objective = solution.Objective,
                DualityGap = solution.Gap,
                Passes = (double)problem.Work.AllRows / problem.Statistics.Rows,
                NonZeroWeights = solution.Model.Weights.Length,
            }
        );
    }

    /// <summary>Has the report be about the terms that were fitted on the problem's rows, and their shapes.</summary>
    public void Describe(Problem terms, SlotNames termNames, ShapeModel shapes) => (problem, names, _shapes) = (terms, termNames, shapes);

    /// <summary>The rounded model and the report of each fit. The fits share one path, or there is just one.</summary>
    public List<(StoredModel Model, TrainingReport Report)> Conclude(List<Fit> fits, bool isPath, PhaseTimes times)
    {
        var models = fits.ConvertAll(fit => new StoredModel(fit.Solution.Model, ModelScaling.Of(problem), names));
        var search = fits[0].Path;
        var path = search is null ? null : Describe(search);
        var chosen = isPath ? path!.SelectedIndex : 0;
        var warnings = new FitWarnings(problem, settings, log);
        warnings.OfPenalty(fits[chosen], HasWildValues);
        warnings.OfWideData(fits[chosen]);
        warnings.OfSolution(
            fits.Find(fit => fit.Solution.Termination != Termination.Converged)?.Solution ?? fits[chosen].Solution,
            models[chosen],
            names
        );

        var results = new List<(StoredModel Model, TrainingReport Report)>();
        for (var i = 0; i < fits.Count; i++)
            results.Add(
                (
                    models[i],
                    Report(
                        fits[i],
                        models[i],
                        path,
                        path?.Points[isPath ? i : path.SelectedIndex],
                        i == chosen ? Reason(fits[i], search) : "a point of the path",
                        times
                    )
                )
            );
        log.Inform($"{ReportText.Outcome(results[chosen].Report)} Time: {times}.");
        return results;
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
                ? "the lowest held-out loss"
                : "the strongest within one standard error of the lowest held-out loss";
        var limit = path.Ending == PathEnding.FeatureLimit ? Invariant($" that keep at most {settings.MostFeatures} features") : "";
        var search =
            settings.Search == PenaltySearch.L1
                ? ""
                : Invariant(
                    $"; a full search chose an L1Ratio of {path.Family.L1Ratio ?? 1} with Standardize {(fit.Standardize ? "on" : "off")}"
                );
        return Invariant(
            $"{rule} {How(path)}, among {path.Candidates} penalties from {path.Points[0].Strength:G4} down{limit}{search}{refit}"
        );
    }

    private string How(ValidatedPath path)
    {
        var column = ReportText.Printable(FoldColumn ?? "");
        var folds =
            path.Folds == 1 ? Invariant($"on 1/{Folds!.Splits[0].Parts} of the rows") : Invariant($"in {path.Folds}-fold cross-validation");
        return Folds!.Basis switch
        {
            FoldBasis.ValidationData => "on the validation data",
            FoldBasis.Time => $"{folds}, forward in '{column}'",
            FoldBasis.SamplingKey => $"{folds}, grouped by '{column}'",
            _ => folds,
        };
    }

    private TrainingReport Report(
        Fit fit,
        StoredModel model,
        RegularizationPath? path,
        PathPoint? point,
        string reason,
        PhaseTimes times
    ) =>
        new()
        {
            ValidationLoss = point?.ValidationLoss,
            NullValidationLoss = fit.Path?.NullLoss?.Mean,
            TrainingLoss = fit.Solution.Loss,
            NullTrainingLoss = fit.Solution.NullLoss,
            Standardize = fit.Standardize,
            ClassNames = names.Classes,
            HasBias = !problem.Loss.IsRelative,
            Tolerance = settings.Goal.Tolerance,
            Concave = problem.Kind.Concave,
            IsLocal = Tangent.IsConcave(problem, fit.Solution.Penalty),
            Trials = _trials,
            Shapes = _shapes,
            OffsetColumnName = OffsetColumn,
            ExposureColumnName = ExposureColumn,
            Start = (fit.Solution.Start.Objective, (double)fit.Solution.Start.Rows / problem.Statistics.Rows),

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
            Times = times,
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
            GroupLengths = KeptGroups(model),
            GroupCount = Groups.Count,
            Biases = Array.ConvertAll(model.Biases, bias => (double)bias),
            Warnings = [.. log.Warnings],
        };

    private List<(string Name, double Length)> KeptGroups(StoredModel model)
    {
        if (Groups.Count == 0)
            return [];
        var weights = model.Weights.ToLookup(weight => weight.Index, weight => weight.StandardizedWeight);
        return
        [
            .. Groups
                .Where(group => group.Features.Any(weights.Contains))
                .Select(group =>
                    (group.Name, Length: Math.Sqrt(group.Features.SelectMany(feature => weights[feature]).Sum(effect => effect * effect)))
                )
                .OrderByDescending(group => group.Length),
        ];
    }

    private TrainingProgress Describe(StageRecord stage) =>
        new()
        {
            Stage = stage.Stage,
            L1Regularization = stage.Penalty.L1,
            Objective = stage.Objective,
            DualityGap = stage.Gap,
            EstimatedError = stage.EstimatedError,
            Passes = (double)stage.Rows / problem.Statistics.Rows,
            NonZeroWeights = stage.NonZeros,
        };

    /// <summary>Apart, so that it holds on to nothing else of the fit.</summary>
    private static Lazy<List<Coefficient>> Later(LinearModel model, ModelScaling scaling, SlotNames names) =>
        new(() => new StoredModel(model, scaling, names).ByEffect());

    private RegularizationPath Describe(ValidatedPath path)
    {
        var (points, scaling) = (new List<PathPoint>(), ModelScaling.Of(problem));
        foreach (var step in path.Points)
        {
            var (solution, loss) = (step.BestKnown, step.Validation?.Loss);
            points.Add(
                new PathPoint
                {
                    L1Regularization = path.Family.IsRidge ? 0 : step.Strength,
                    IsFittedToAllRows = step.Solution is not null || Folds?.Training is not null,
                    L2Regularization = solution.Penalty.L2,
                    NumberOfFeatures = solution.Model.CountFeatures(),
                    TrainingLoss = solution.Loss,
                    ValidationLoss = loss?.Mean,
                    ValidationStandardError = loss?.StandardError,
                    DifferenceStandardError = loss?.ExcessOver(path.LossAt(path.Best)).StandardError,
                    Described = Later(solution.Model, scaling, names),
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
