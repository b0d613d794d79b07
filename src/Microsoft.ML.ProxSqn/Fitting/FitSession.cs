using System.Diagnostics;
using Microsoft.ML.Runtime;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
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
        var (names, width) = (input.Names, input.Width);
        var loss = (scalarLoss as OutputsLoss)?.Of(names.Classes!.Length) ?? scalarLoss ?? new SoftmaxLoss(names.Classes!.Length);

        var seed = options.Seed ?? NonPublic.SeedOf(environment) ?? DefaultSeed;
        if (_cluster is not null)
            seed = RankAgreement.Check(_cluster, options, isPath, seed, input, start, Inference?.Call);
        var settings = OptionChecks.ToSettings(options, seed);
        Inference?.Prepare(input, settings.Seed, _cluster?.Rank ?? 0);
        var rules = input.Rules;
        var groups = new ResolvedGroups(options, rules, input.Schema[options.FeatureColumnName], names, width);
        start?.CheckAgainst(options.FeatureColumnName, width, names.Classes);

        var foldReader =
            isPath || settings.ChoosesPenalty ? input.FoldReader(resources, loss.Domain, SplitMix.At(settings.Seed, -2)) : null;
        var reader = foldReader ?? input.Reader(resources, loss.Domain);

        using var member = RunningFits.InProcess.Join(resources.Arena);
        var budget = new MemoryBudget(
            options.MaximumMemoryInBytes ?? MemoryBudget.DefaultBytes(),
            Problem.BytesPerColumn(options is { GroupClasses: false, CustomPenalty: null } ? OutputBatches.Least(loss) : loss)
        )
        {
            Classes = loss.Outputs,
            Noun =
                loss is not OutputsLoss ? "classes"
                : options.GroupClasses ? "outputs (far less without GroupClasses)"
                : "outputs",
            Member = member,
            IsShared = options.MaximumMemoryInBytes is null,
        };
        var spillFolder = options.SpillToDisk ? options.SpillFolder ?? NonPublic.TemporaryFolderOf(environment) : null;
        using var shapes = options.Shapes is { } shapeOptions
            ? new ShapeFitting(shapeOptions, input, input.Schema[options.FeatureColumnName], settings)
            : null;
        using var loader = new RowLoader(resources, reader, budget, spillFolder)
        {
            StatisticsClasses =
                shapes is not null || (foldReader is not null && input.Basis == FoldBasis.ValidationData) ? null
                : loss.Domain == LabelDomain.Classes ? loss.Outputs
                : 0,
            Labels = loss.Labels,
        };
        var source = loader.Load(_cluster, rules.NeverZero);
        JitWarmUp.End();
        input.Labels.CompareRanks(_cluster);
        if (loader.SpillFailure is { } failure)
            log.Warn(failure);
        if (source.Totals.Rows == 0)
            throw Inference?.EmptyHalf() ?? NoUsableRow(input, loader.RowsSkipped);

        loss = input.Survival?.Loss() ?? loss;
        var folds = foldReader?.Divide(source, options.NumberOfFolds, loss.Domain);
        var left = budget with { Bytes = budget.Bytes - (loader.Storage == RowStorage.Memory ? source.OwnTotals.Bytes : 0) };
        source =
            shapes?.Encode(
                source,
                folds?.Training,
                coded => new RowLoader(resources, coded, left, loader.SpillFailure is null ? spillFolder : null) { IsExpanded = true }
            ) ?? source;
        var problem = new Problem(
            source.With(folds?.Training),
            new ProblemKind(
                loss,
                options.FitBias || loss.IsRelative,
                options.Standardize,
                rules.Usual,
                shapes?.Limits ?? rules.ByColumn(source.Columns)
            )
            {
                Blocks = Blocks(groups, source.Columns, loss, needsLargestL1: isPath || settings.L1 is null),
                Concave = ConcaveShape.Of(options.PenaltyShape, options.Concavity),
            },
            new WorkCounter(),
            loader.Statistics
        );
        if (folds?.Training is not null)
            CheckBothHaveRows(input, problem.Statistics, loader.RowsSkipped);
        ClassLabels.CheckNotIdentifiers(options.LabelColumnName, problem.Statistics);
        if (loss is UserLoss own)
            problem = problem.With(own.For(problem.Statistics, options.FitBias));

        var reporter = new Reporter(problem, settings, names, log, options.Progress)
        {
            RowsSkipped = loader.RowsSkipped,
            Storage = (shapes?.Loader ?? loader).Storage,
            Folds = folds,
            Groups = groups.All,
            OffsetColumn = options.OffsetColumnName,
            ExposureColumn = input.ExposureColumn,
            FoldColumn = options.TimeColumnName ?? options.SamplingKeyColumnName,
        };
        var warnings = new DataWarnings(log);
        WarnOfData(input, problem, loader.RowsSkipped, warnings);
        if (folds is not null)
            warnings.OfFolds(folds, options.SamplingKeyColumnName, options.TimeColumnName);
        if (Inference?.TryEstimate(problem, input, log, loader.RowsSkipped) == true)
            return new FitResult(input.Schema, names.Classes, []);

        var reading = _clock.Elapsed;
        using var fitter = new Fitter(problem, folds, settings, reporter.OnStage, reporter.OnPathStep);
        var shaped = shapes?.Fit(problem, folds, reporter);
        var fits =
            shaped is { } own0 ? [own0.Fit]
            : isPath ? fitter.FitPath()
            : [fitter.Fit(start?.ToModel(source.Columns).InUnitsOf(problem.Loss))];
        var baselines = input.Survival?.Conclude(problem, fits, names, log);
        var (choosing, proving) = (shaped?.Choosing ?? fitter.Choosing.Elapsed, new TimeSpan(fits.Sum(fit => fit.Solution.Proving.Ticks)));
        var solving = _clock.Elapsed - reading - choosing - proving;
        var times = new PhaseTimes
        {
            Reading = reading,
            Choosing = choosing,
            Solving = solving < default(TimeSpan) ? default : solving,
            Proving = proving,
        };
        (loss as UserLoss)?.CheckNullLoss(fits[0].Solution.NullLoss, problem.Statistics.Rows);
        warnings.OfFlaws(
            shaped?.Flaws ?? fitter.Flaws ?? DataFlaws.None,
            column => column < source.Width ? names.Feature(shapes?.SlotOf(column) ?? source.Columns.FeatureOf(column)) : null,
            column => loss is OutputsLoss ? names.Classes![column - source.Width] : options.LabelColumnName
        );
        return new FitResult(input.Schema, names.Classes, reporter.Conclude(fits, isPath, times)) { Baselines = baselines };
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

    private void WarnOfData(TrainingInput input, Problem problem, long skipped, DataWarnings warnings)
    {
        if (skipped > 0)
            warnings.OfSkippedRows(skipped, problem.Source.Totals.Rows, SkipCause.Describe(input, options));
        if (input.Offsets is { } offsets)
            warnings.OfOffsets(options.OffsetColumnName!, offsets);
        if (input.HasNumericClasses)
            warnings.OfNumericClasses(options.LabelColumnName, input.Names.Classes!);
        if (problem.Loss is OutputsLoss)
            warnings.OfOutputs(options.LabelColumnName, input.Names.Classes!, problem, isSparse: options.L1Regularization is not 0);
        else
            warnings.OfClassShares(options.LabelColumnName, input.Names.Classes, problem.Loss.Domain, problem.Statistics);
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
