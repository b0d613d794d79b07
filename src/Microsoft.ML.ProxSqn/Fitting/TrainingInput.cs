using Microsoft.ML.Data;
using Microsoft.ML.Runtime;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>The views that one fit reads, checked against the options and against each other.</summary>
internal sealed class TrainingInput
{
    private readonly ProxSqnOptionsBase _options;
    private readonly IDataView _data;
    private readonly IDataView? _validation;
    private ResolvedRules? _rules;

    /// <param name="environment">The trainer's ML.NET environment.</param>
    /// <param name="options">The checked options.</param>
    /// <param name="domain">The labels that the loss takes.</param>
    /// <param name="data">The training rows.</param>
    /// <param name="validation">The rows to judge penalties by, if any.</param>
    /// <param name="throwIfCancelled">Ends a long read.</param>
    public TrainingInput(
        IHostEnvironment environment,
        ProxSqnOptionsBase options,
        LabelDomain domain,
        IDataView data,
        IDataView? validation,
        Action throwIfCancelled
    )
    {
        var checks = new SchemaChecks(data.Schema);
        checks.Check(options, domain);
        if (validation is null)
            checks.CheckFolds(options);
        else
            CheckValidation(options, domain, data.Schema, validation.Schema);

        var keys = domain == LabelDomain.Classes ? ClassLabels.FitKeys(environment, data, options.LabelColumnName, throwIfCancelled) : null;
        (_options, _data, _validation) = (
            options,
            keys?.Transform(data) ?? data,
            validation is null ? null : keys?.Transform(validation) ?? validation
        );
        Names = new SlotNames(
            Schema[options.FeatureColumnName],
            domain == LabelDomain.Classes ? ClassLabels.Names(Schema[options.LabelColumnName])
                : domain.IsVector() ? OutputLabels.Names(Schema[options.LabelColumnName], domain)
                : null
        );
        Labels = new LabelCheck(options.LabelColumnName, domain);
        HasKeyLabel = data.Schema[options.LabelColumnName].Type is KeyDataViewType;
        HasNumericClasses = keys is not null && data.Schema[options.LabelColumnName].Type is NumberDataViewType;
        Survival = options is ProxSqnCoxRegressionTrainer.Options cox ? new SurvivalFit(cox) : null;
        ExposureColumn = (data as LogExposureView)?.ExposureName;
        if (domain is LabelDomain.NonNegative or LabelDomain.Positive && options.OffsetColumnName is not null && ExposureColumn is null)
            Offsets = new OffsetSurvey();
    }

    /// <summary>The schema that the model is trained on.</summary>
    public DataViewSchema Schema => _data.Schema;

    public SlotNames Names { get; }

    /// <summary>Resolved when first needed, which is after the ranks have compared their slot names.</summary>
    public ResolvedRules Rules => _rules ??= new ResolvedRules(_options, Names, Width, new(FindParts));

    public LabelCheck Labels { get; }

    /// <summary>The events and strata, if the label is a time.</summary>
    public SurvivalFit? Survival { get; }

    public bool HasKeyLabel { get; }

    /// <summary>Whether the classes came as numbers, which were made keys here.</summary>
    public bool HasNumericClasses { get; }

    /// <summary>The column of whose values the offsets are the logarithms, if they are made here.</summary>
    public string? ExposureColumn { get; }

    /// <summary>Why rows were skipped, once they are read.</summary>
    public SkippedRows Skipped { get; } = new();

    /// <summary>What the user's own offsets for a log link are like, once they are read.</summary>
    public OffsetSurvey? Offsets { get; }

    /// <summary>If set, only one half of the rows is read.</summary>
    public RowHalves? Halves { get; set; }

    /// <summary>Whether rows keep their sampling keys even if nothing is validated.</summary>
    public bool KeepsKeys { get; set; }

    public int Width => ((VectorDataViewType)Schema[_options.FeatureColumnName].Type).Size;

    public FoldBasis Basis =>
        _validation is not null ? FoldBasis.ValidationData
        : _options.TimeColumnName is not null ? FoldBasis.Time
        : _options.SamplingKeyColumnName is not null ? FoldBasis.SamplingKey
        : FoldBasis.Features;

    /// <summary>The training rows, for a fit that validates nothing.</summary>
    public IBlockReader Reader(Resources resources, LabelDomain domain) => Reader(resources, domain, _data, KeepsKeys);

    /// <summary>All rows, with what it takes to put them into folds.</summary>
    public FoldReader FoldReader(Resources resources, LabelDomain domain, ulong seed) =>
        new(
            Reader(resources, domain, _data, hasKeys: true),
            _validation is null ? null : Reader(resources, domain, _validation, hasKeys: true),
            Basis,
            seed
        );

    private static void CheckValidation(ProxSqnOptionsBase options, LabelDomain domain, DataViewSchema training, DataViewSchema validation)
    {
        try
        {
            new SchemaChecks(validation).Check(options, domain);
        }
        catch (ArgumentOutOfRangeException error)
        {
            throw new ArgumentOutOfRangeException($"In validationData: {error.Message}", error);
        }

        var (features, label) = (options.FeatureColumnName, options.LabelColumnName);
        var differing =
            !training[features].Type.Equals(validation[features].Type)
            || !new SlotNames(training[features], null).Named.SequenceEqual(new SlotNames(validation[features], null).Named)
                ? features
            : domain == LabelDomain.Classes && !HaveSameClasses(training[label], validation[label]) ? label
            : domain.IsVector() && !OutputLabels.AreSame(training[label], validation[label], domain) ? label
            : null;
        if (differing is not null)
        {
            throw new ArgumentException(
                ReportText.Printable(
                    $"The column '{differing}' has another size, type or slots in validationData than in the training data. "
                        + "Fit the transforms once, on the training data, and apply that one fitted transformer to both."
                )
            );
        }
    }

    private static bool HaveSameClasses(DataViewSchema.Column one, DataViewSchema.Column other) =>
        one.Type.Equals(other.Type) && (one.Type is not KeyDataViewType || ClassLabels.Names(one).SequenceEqual(ClassLabels.Names(other)));

    private List<FeaturePart> FindParts() => FeatureParts.Of((_data as LogExposureView)?.Source ?? _data, _options.FeatureColumnName);

    private DataViewReader Reader(Resources resources, LabelDomain domain, IDataView view, bool hasKeys)
    {
        var columns = new InputColumns(
            view.Schema[_options.FeatureColumnName],
            view.Schema[_options.LabelColumnName],
            Optional(_options.ExampleWeightColumnName),
            Optional(_options.OffsetColumnName)
        )
        {
            SamplingKey = hasKeys && Basis == FoldBasis.SamplingKey ? Optional(_options.SamplingKeyColumnName) : null,
            Time = hasKeys && Basis == FoldBasis.Time ? Optional(_options.TimeColumnName) : null,
            LabelSource = Survival?.LabelsOf(view, resources),
        };
        return new DataViewReader(resources, view, columns, domain)
        {
            PositiveWeight = _options.PositiveWeight,
            HasKeys = hasKeys,
            Labels = view == _data ? Labels : new LabelCheck(_options.LabelColumnName, domain),
            Excluded = Rules.Excluded,
            KeepsMissing = _options.Shapes is not null,
            Skipped = Skipped,
            Halves = Halves,
            Offsets = Offsets,
        };

        DataViewSchema.Column? Optional(string? name) => name is null ? null : view.Schema[name];
    }
}
