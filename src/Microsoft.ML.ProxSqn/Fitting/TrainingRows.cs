using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>A fit's rows, kept within its memory budget, and their folds.</summary>
/// <param name="resources">The fit's threads and memory.</param>
/// <param name="options">The checked options.</param>
/// <param name="loss">The loss, for what it needs of a row and of a column.</param>
/// <param name="spillFolder">Where rows go that do not fit, if anywhere.</param>
internal sealed class TrainingRows(Resources resources, ProxSqnOptionsBase options, Loss loss, string? spillFolder) : IDisposable
{
    private readonly RunningFits.Member _member = RunningFits.InProcess.Join(resources.Arena);
    private readonly List<RowLoader> _loaders = [];
    private MemoryBudget? _budget;
    private RowSource? _source;

    /// <summary>All rows, validation rows included.</summary>
    public RowSource All => _source ?? throw new InvalidOperationException("The rows are not read yet.");

    /// <summary>The rows that a model is fitted on.</summary>
    public RowSource Training => All.With(Folds?.Training);

    public FoldPlan? Folds { get; private set; }

    public long Skipped => _loaders[0].RowsSkipped;

    /// <summary>Why the temporary file was given up, if it was.</summary>
    public string? SpillFailure => _loaders[0].SpillFailure;

    public RowStorage Storage => _loaders[^1].Storage;

    /// <summary>The columns' statistics, if they were taken during the read.</summary>
    public ColumnStatistics? Statistics => _loaders[^1].Statistics;

    /// <param name="reader">The view's rows.</param>
    /// <param name="cluster">The other ranks, if any.</param>
    /// <param name="neededFeatures">Features that get a column even if no row has them.</param>
    /// <param name="takesStatistics">Whether the solver gets just these rows and columns, so that their statistics are worth taking.</param>
    public void Read(IBlockReader reader, Cluster? cluster, IEnumerable<int> neededFeatures, bool takesStatistics)
    {
        _budget = Budget();
        var classes = loss.Domain == LabelDomain.Classes ? loss.Outputs : 0;
        _loaders.Add(
            new RowLoader(resources, reader, _budget, spillFolder)
            {
                StatisticsClasses = takesStatistics ? classes : null,
                Labels = loss.Labels,
            }
        );
        _source = _loaders[0].Load(cluster, neededFeatures);
    }

    public void Divide(FoldReader reader) => Folds = reader.Divide(All, options.NumberOfFolds, loss.Domain);

    /// <summary>Puts rows that are computed from these in their place. These are let go, unless there is no room and every pass must compute anew.</summary>
    public void Replace(IBlockReader computed)
    {
        var stored = All;
        var left = _budget! with { Bytes = _budget.Bytes - (Storage == RowStorage.Memory ? stored.OwnTotals.Bytes : 0) };
        _loaders.Add(new RowLoader(resources, computed, left, SpillFailure is null ? spillFolder : null) { IsExpanded = true });
        _source = _loaders[^1].Load(stored.Cluster, Enumerable.Range(0, computed.Width));
        if (Storage != RowStorage.Source)
            stored.Dispose();
    }

    public void Dispose()
    {
        _loaders.ForEach(loader => loader.Dispose());
        _member.Dispose();
    }

    private MemoryBudget Budget() =>
        new(
            options.MaximumMemoryInBytes ?? MemoryBudget.DefaultBytes(),
            Problem.BytesPerColumn(options is { GroupClasses: false, CustomPenalty: null } ? OutputBatches.Least(loss) : loss)
        )
        {
            Classes = loss.Outputs,
            Noun =
                loss is not OutputsLoss ? "classes"
                : options.GroupClasses ? "outputs (far less without GroupClasses)"
                : "outputs",
            Member = _member,
            IsShared = options.MaximumMemoryInBytes is null,
        };
}
