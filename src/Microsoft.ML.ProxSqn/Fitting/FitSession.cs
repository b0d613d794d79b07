using System.Diagnostics;
using Microsoft.ML.Runtime;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>What a fit hands back to its trainer.</summary>
/// <param name="Schema">The schema that the model was trained on.</param>
/// <param name="Classes">The names of the classes, for a multiclass model.</param>
/// <param name="Models">One model, or one for each point of a path.</param>
internal sealed record FitResult(DataViewSchema Schema, string[]? Classes, List<(StoredModel Model, TrainingReport Report)> Models)
{
    /// <summary>For Cox regression, each model's baselines.</summary>
    public List<SavedBaselines>? Baselines { get; init; }
}

/// <summary>
/// One call of <c>Fit</c> or <c>FitPath</c>, from the user's view to rounded models. It holds all of a fit's state, so a trainer
/// holds none.
/// </summary>
/// <param name="environment">The trainer's ML.NET environment.</param>
/// <param name="options">The checked options.</param>
/// <param name="scalarLoss">The loss, or null for softmax. Classes and outputs come from the data.</param>
internal sealed class FitSession(IHostEnvironment environment, ProxSqnOptionsBase options, Loss? scalarLoss)
{
    private const int DefaultSeed = 20160201;

    private readonly Stopwatch _clock = Stopwatch.StartNew();
    private readonly Cluster? _cluster = options.Cluster is { Size: > 1 } ranks ? new Cluster(ranks) : null;

    /// <summary>The call of <c>Infer</c> that this fit is a part of, if any.</summary>
    public InferenceSession? Inference { get; init; }

    public FitResult Run(IDataView data, IDataView? validationData, ModelWeights? start, bool isPath)
    {
        JitWarmUp.Begin(options, scalarLoss);
        try
        {
            using var resources = new Resources(
                options.NumberOfThreads ?? Environment.ProcessorCount,
                NonPublic.IsCanceled(environment),
                options.CancellationToken
            );
            using var log = new FitLog(environment.Start("ProxSqn"), options.Logger);
            if (options is { NumberOfThreads: null, Cluster: ICoreBinding { BindingWarning: { } binding } })
                log.Warn(binding);
            resources.ThrowIfCancelled();
            var input = new TrainingInput(
                environment,
                options,
                scalarLoss?.Domain ?? LabelDomain.Classes,
                data,
                validationData,
                resources.ThrowIfCancelled
            );
            var result = Fit(input, start, isPath, resources, log);
            JitWarmUp.End();
            _cluster?.Finish();
            return result;
        }
        catch (Exception error) when (_cluster is not null)
        {
            _cluster.Fail(error);
            throw;
        }
    }

    private FitResult Fit(TrainingInput input, ModelWeights? start, bool isPath, Resources resources, FitLog log)
    {
        var (names, features) = (input.Names, input.Schema[options.FeatureColumnName]);
        var loss = (scalarLoss as OutputsLoss)?.Of(names.Classes!.Length) ?? scalarLoss ?? new SoftmaxLoss(names.Classes!.Length);
        var settings = Settle(input, start, isPath);
        var groups = new ResolvedGroups(options, input.Rules, features, names, input.Width);
        start?.CheckAgainst(options.FeatureColumnName, input.Width, names.Classes);
        IModelForm form = options.Shapes is { } shapes
            ? new ShapeForm(shapes, input, features, settings)
            : new LinearForm(input.Rules, settings, start, isPath);

        var foldReader =
            isPath || settings.ChoosesPenalty ? input.FoldReader(resources, loss.Domain, SplitMix.At(settings.Seed, -2)) : null;
        var spillFolder = options.SpillToDisk ? options.SpillFolder ?? NonPublic.TemporaryFolderOf(environment) : null;
        using var rows = new TrainingRows(resources, options, loss, spillFolder);
        rows.Read(
            foldReader ?? input.Reader(resources, loss.Domain),
            _cluster,
            input.Rules.NeverZero,
            takesStatistics: form.KeepsRows && (foldReader is null || input.Basis != FoldBasis.ValidationData)
        );
        JitWarmUp.OnSolving();
        CheckRead(input, rows, log);
        loss = input.Survival?.Loss() ?? loss;
        if (foldReader is not null)
            rows.Divide(foldReader);

        var limits = form.Prepare(rows);
        var kind = new ProblemKind(loss, options.FitBias || loss.IsRelative, options.Standardize, input.Rules.Usual, limits)
        {
            Blocks = Blocks(groups, rows.All.Columns, loss, needsLargestL1: isPath || settings.L1 is null),
            Concave = ConcaveShape.Of(options.PenaltyShape, options.Concavity),
        };
        var problem = Pose(input, rows, kind);
        var reporter = new Reporter(problem, settings, names, log, options.Progress)
        {
            RowsSkipped = rows.Skipped,
            Storage = rows.Storage,
            Folds = rows.Folds,
            Groups = groups.All,
            OffsetColumn = options.OffsetColumnName,
            ExposureColumn = input.ExposureColumn,
            FoldColumn = options.TimeColumnName ?? options.SamplingKeyColumnName,
        };
        var warnings = new DataWarnings(log);
        WarnOfData(input, problem, rows, warnings);
        if (Inference is { IsSelecting: false })
        {
            WarnOfFlaws(Inference.Survey(problem, input, settings.Seed), problem, input, form, warnings);
            Inference.Estimate(problem, input, log, rows.Skipped);
            return new FitResult(input.Schema, names.Classes, []);
        }

        var reading = _clock.Elapsed;
        var fitted = form.Fit(problem, rows.Folds, reporter);
        var baselines = input.Survival?.Conclude(problem, fitted.Fits, names, log);
        var times = Times(reading, fitted);
        (loss as UserLoss)?.CheckNullLoss(fitted.Fits[0].Solution.NullLoss, problem.Statistics.Rows);
        WarnOfFlaws(fitted.Flaws, problem, input, form, warnings);
        reporter.HasWildValues = fitted.Flaws.WildValues.Count > 0;
        return new FitResult(input.Schema, names.Classes, reporter.Conclude(fitted.Fits, isPath, times)) { Baselines = baselines };
    }

    /// <summary>The settings, which all ranks agree on.</summary>
    private FitSettings Settle(TrainingInput input, ModelWeights? start, bool isPath)
    {
        var seed = options.Seed ?? NonPublic.SeedOf(environment) ?? DefaultSeed;
        if (_cluster is not null)
            seed = RankAgreement.Check(_cluster, options, isPath, seed, input, start, Inference?.Call);
        var settings = OptionChecks.ToSettings(options, seed);
        Inference?.Prepare(input, settings.Seed, _cluster?.Rank ?? 0);
        return settings;
    }

    private void CheckRead(TrainingInput input, TrainingRows rows, FitLog log)
    {
        input.Labels.CompareRanks(_cluster);
        if (rows.SpillFailure is { } failure)
            log.Warn(failure);
        if (rows.All.Totals.Rows == 0)
            throw Inference?.EmptyHalf() ?? NoUsableRow(input, rows.Skipped);
    }

    private Problem Pose(TrainingInput input, TrainingRows rows, ProblemKind kind)
    {
        var problem = new Problem(rows.Training, kind, new WorkCounter(), rows.Statistics);
        if (rows.Folds?.Training is not null)
            CheckBothHaveRows(input, problem.Statistics, rows.Skipped);
        ClassLabels.CheckNotIdentifiers(options.LabelColumnName, problem.Statistics);
        return kind.Loss is UserLoss own ? problem.With(own.For(problem.Statistics, options.FitBias)) : problem;
    }

    private PhaseTimes Times(TimeSpan reading, FittedModels fitted)
    {
        var proving = new TimeSpan(fitted.Fits.Sum(fit => fit.Solution.Proving.Ticks));
        var solving = _clock.Elapsed - reading - fitted.Choosing - proving;
        return new PhaseTimes
        {
            Reading = reading,
            Choosing = fitted.Choosing,
            Solving = solving < TimeSpan.Zero ? TimeSpan.Zero : solving,
            Proving = proving,
        };
    }

    private IBlockPenalty? Blocks(ResolvedGroups groups, ColumnMap columns, Loss loss, bool needsLargestL1)
    {
        var layout = new CoordinateLayout(loss.Outputs, loss.Stride);
        return options.CustomPenalty is { } custom
            ? new UserPenalty(custom, [.. Enumerable.Range(0, columns.Count).Select(columns.FeatureOf)], columns.Features, layout)
            {
                NeedsLargestL1 = needsLargestL1,
            }
            : groups.ToPenalty(columns, layout);
    }

    private void WarnOfData(TrainingInput input, Problem problem, TrainingRows rows, DataWarnings warnings)
    {
        if (rows.Skipped > 0)
            warnings.OfSkippedRows(rows.Skipped, problem.Source.Totals.Rows, SkipCause.Describe(input, options));
        if (input.Offsets is { } offsets)
            warnings.OfOffsets(options.OffsetColumnName!, offsets);
        if (input.HasNumericClasses)
            warnings.OfNumericClasses(options.LabelColumnName, input.Names.Classes!);
        if (problem.Loss is OutputsLoss)
            warnings.OfOutputs(options.LabelColumnName, input.Names.Classes!, problem, isSparse: options.L1Regularization is not 0);
        else
            warnings.OfClassShares(options.LabelColumnName, input.Names.Classes, problem.Loss.Domain, problem.Statistics);
        if (rows.Folds is { } folds)
            warnings.OfFolds(folds, options.SamplingKeyColumnName, options.TimeColumnName);
    }

    private void WarnOfFlaws(DataFlaws flaws, Problem problem, TrainingInput input, IModelForm form, DataWarnings warnings)
    {
        var width = problem.Source.Width;
        warnings.OfFlaws(
            flaws,
            NameOf,
            wild =>
                wild.Column switch
                {
                    WildValue.Weight => ("weight", options.ExampleWeightColumnName ?? "PositiveInstanceWeight", wild.Value),
                    WildValue.Offset when input.ExposureColumn is { } exposure => ("exposure", exposure, Math.Exp(wild.Value)),
                    WildValue.Offset => ("offset", options.OffsetColumnName!, wild.Value),
                    _ when wild.Column < width => ("feature", NameOf(wild.Column), wild.Value),
                    _ => (
                        "label",
                        problem.Loss is OutputsLoss ? input.Names.Classes![wild.Column - width] : options.LabelColumnName,
                        wild.Value
                    ),
                }
        );

        string NameOf(int column) => input.Names.Feature(form.SlotOf(problem, column));
    }

    private void CheckBothHaveRows(TrainingInput input, ColumnStatistics statistics, long skipped)
    {
        if (statistics.Rows == 0)
            throw NoUsableRow(input, skipped);
        if (statistics.HeldOutWeight == 0)
            throw new InvalidOperationException(
                "validationData has no usable row. Check its source and filters, or call Fit without it to cross-validate."
            );
    }

    private InvalidOperationException NoUsableRow(TrainingInput input, long skipped) =>
        new(
            ReportText.Printable(
                skipped == 0
                    ? $"The data has no rows to read '{options.FeatureColumnName}' and '{options.LabelColumnName}' from. "
                        + "Check the source and any filters."
                    : $"None of the {skipped:N0} rows is usable. {SkipCause.Describe(input, options)}"
            )
        );
}
