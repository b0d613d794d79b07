using System.Text.Json.Serialization;
using Microsoft.Extensions.Logging;
using Microsoft.ML.SearchSpace;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The options that all ProxSqn trainers share. A trainer copies and checks them when it is made. It minimizes the weighted mean
/// loss plus Σⱼ l1·|sⱼwⱼ| + (l2/2)·(sⱼwⱼ)², where sⱼ is feature j's standard deviation, or 1 without <see cref="Standardize"/>.
/// </summary>
public abstract class ProxSqnOptionsBase
{
    private protected ProxSqnOptionsBase() { }

    /// <summary>The label column. The default is <c>Label</c>.</summary>
    public string LabelColumnName { get; set; } = "Label";

    /// <summary>The feature column, a vector of <see cref="float"/> of known size. The default is <c>Features</c>.</summary>
    public string FeatureColumnName { get; set; } = "Features";

    /// <summary>A numeric column of row weights. A weight of 2 counts as the row twice.</summary>
    public string? ExampleWeightColumnName { get; set; }

    /// <summary>
    /// A numeric column that is added to the margin in training, such as the logarithm of an exposure. The model's score leaves
    /// it out, and so is the rate per unit. Multiclass models have no offset.
    /// </summary>
    public string? OffsetColumnName { get; set; }

    /// <summary>l1, on the scale of the mean loss, as in glmnet. By default it is chosen by validation.</summary>
    public double? L1Regularization { get; set; }

    /// <summary>
    /// l1 as a share of λmax, the smallest l1 that keeps every feature out, in place of <see cref="L1Regularization"/>.
    /// The same range suits labels in any unit, so this is the one that AutoML sweeps.
    /// </summary>
    [Range(1e-4, 0.5, init: 1e-2, logBase: true)]
    public double? RelativeL1Regularization { get; set; }

    /// <summary>l2. The default is 0.</summary>
    public double L2Regularization { get; set; }

    /// <summary>
    /// glmnet's alpha, from 0 (ridge, with l2 chosen) to 1 (lasso), in place of <see cref="L2Regularization"/>: l2 = l1·(1 − ratio)/ratio.
    /// Unless <see cref="L1Regularization"/> is given, a loss in the label's units divides that by the label's standard deviation,
    /// as glmnet does, so that those units do not matter.
    /// </summary>
    [Range(0.05, 1.0, init: 1.0)]
    public double? L1Ratio { get; set; }

    /// <summary>
    /// Whether the penalty treats features as if they had unit variance. Weights are in the features' own units either way. The
    /// default is true.
    /// </summary>
    [BooleanChoice(true)]
    public bool Standardize { get; set; } = true;

    /// <summary>
    /// The lasso, which is the default, or a concave penalty in its place, which leaves large weights unshrunk and keeps fewer false
    /// features. Such a model is a stationary point, with no proof that it is the best. The l2 term stays.
    /// </summary>
    public PenaltyShape PenaltyShape { get; set; }

    /// <summary>γ: a concave penalty is flat from γ·l1 on. It is above 1 for MCP and above 2 for SCAD, and by default 3 and 3.7.</summary>
    public double? Concavity { get; set; }

    /// <summary>Whether the model has a bias, which is never penalized. The default is true.</summary>
    public bool FitBias { get; set; } = true;

    /// <summary>Penalty factors, bounds and exclusions for single features or groups of them.</summary>
    public IList<FeatureRule> FeatureRules { get; set; } = [];

    /// <summary>
    /// Whether every one-hot column is a group, whose levels enter or leave the model together. They are found by the feature column's
    /// <c>CategoricalSlotRanges</c> annotation, which <c>OneHotEncoding</c> writes and <c>Concatenate</c> keeps.
    /// </summary>
    public bool GroupCategories { get; set; }

    /// <summary>
    /// For a multiclass model: whether a feature, or a group of them, is in or out for all classes together. Otherwise groups are
    /// within each class.
    /// </summary>
    public bool GroupClasses { get; set; }

    /// <summary>
    /// τ, from 0 to 1, in a group's penalty l1·(τ·√size·‖u‖₂ + (1 − τ)·‖u‖₁), where uⱼ = sⱼwⱼ. The default is 1. Below 1, a group
    /// that is in may still have zeros (the sparse group lasso).
    /// </summary>
    public double GroupRatio { get; set; } = 1;

    /// <summary>
    /// A penalty of your own, which l1 multiplies in place of the lasso's. l2 still applies. It cannot be combined with groups,
    /// penalty factors or bounds.
    /// </summary>
    [JsonIgnore]
    public ICustomPenalty? CustomPenalty { get; set; }

    /// <summary>Whether all weights must be 0 or more. The bias stays free.</summary>
    public bool EnforceNonNegativity { get; set; }

    /// <summary>
    /// Into how many folds the rows are dealt to choose the penalty. If it is set, all of them are used. By default there are 5, of
    /// which only one is held out if that tells the penalties apart.
    /// </summary>
    [JsonIgnore]
    public int NumberOfFolds
    {
        get => GivenFolds ?? 5;
        set => GivenFolds = value;
    }

    /// <summary>A column of text, numbers or keys. Rows with the same value, such as one patient's visits, share a fold.</summary>
    public string? SamplingKeyColumnName { get; set; }

    /// <summary>A column of numbers or dates. Validation then trains on earlier rows and judges on later ones, in whatever order they come.</summary>
    public string? TimeColumnName { get; set; }

    /// <summary>How much of the penalty is chosen. The default is <see cref="PenaltySearch.L1"/>.</summary>
    public PenaltySearch PenaltySearch { get; set; }

    /// <summary>The rule that chooses l1. The default is <see cref="PenaltySelection.MinimumLoss"/>.</summary>
    public PenaltySelection PenaltySelection { get; set; }

    /// <summary>The choice of l1 considers only models with at most this many features.</summary>
    public int? MaximumNumberOfFeatures { get; set; }

    /// <summary>Whether the selected features are fitted again without l1, which undoes its shrinkage. Validation judges the refits.</summary>
    public bool Refit { get; set; }

    /// <summary>
    /// How far the objective may be from its optimum, as a share of the objective of the model without features. The default is 1e-6.
    /// </summary>
    public double Tolerance { get; set; } = 1e-6;

    /// <summary>The most stages. Running out of them is a warning, never an exception. The default is 2,000.</summary>
    public int? MaximumNumberOfIterations { get; set; }

    /// <summary>The matrix that scales the solver's steps. The default is <see cref="CurvatureKind.Auto"/>.</summary>
    public CurvatureKind Curvature { get; set; }

    /// <summary>The rows in a mini-batch, the paper's b. By default it follows from the data.</summary>
    public int? BatchSize { get; set; }

    /// <summary>
    /// The rows in a Hessian sample, the paper's b_H. By default it follows from the data. It grows if it proves too small.
    /// </summary>
    public int? HessianBatchSize { get; set; }

    /// <summary>The steps between two full gradients, the paper's m. By default it follows from the data.</summary>
    public int? StepsPerStage { get; set; }

    /// <summary>The steps between two renewals of <see cref="CurvatureKind.RankOne"/>, the paper's Z. The default is 10.</summary>
    public int? CurvatureInterval { get; set; }

    /// <summary>The step size to start with, the paper's η. By default it sets itself. It shrinks whenever a stage fails.</summary>
    public double? StepSize { get; set; }

    /// <summary>
    /// The share of <see cref="CurvatureKind.RankOne"/> that is diagonal, the paper's α, between 0 and 1. The default is 0.5.
    /// </summary>
    public double? DiagonalShrinkage { get; set; }

    /// <summary>The most threads. It never changes the model. The default is all cores.</summary>
    public int? NumberOfThreads { get; set; }

    /// <summary>The seed of the folds and samples. The default is the <see cref="MLContext"/>'s, or else a fixed one.</summary>
    public int? Seed { get; set; }

    /// <summary>
    /// The memory for the fit. Rows that do not fit in it are streamed. The default is half of what the process may use, shared with
    /// the other fits that run at the same time.
    /// </summary>
    public long? MaximumMemoryInBytes { get; set; }

    /// <summary>Whether streamed rows go to a temporary file. If not, the data is read again for every pass. The default is true.</summary>
    public bool SpillToDisk { get; set; } = true;

    /// <summary>
    /// The folder for that file. The default is <see cref="MLContext.TempFilePath"/>, which is the system's temporary folder.
    /// </summary>
    public string? SpillFolder { get; set; }

    /// <summary>
    /// The processes that hold the other shards of the rows. Each calls <c>Fit</c> on its own shard, and all get the model of the
    /// whole.
    /// </summary>
    [JsonIgnore]
    public IAllReduce? Cluster { get; set; }

    /// <summary>Receives the messages that also go to <see cref="MLContext.Log"/>.</summary>
    [JsonIgnore]
    public ILogger? Logger { get; set; }

    /// <summary>Hears of every stage, and of every penalty that is tried, on the thread that called <c>Fit</c>.</summary>
    [JsonIgnore]
    public IProgress<TrainingProgress>? Progress { get; set; }

    /// <summary>Stops a fit with an <see cref="OperationCanceledException"/>.</summary>
    [JsonIgnore]
    public CancellationToken CancellationToken { get; set; }

    /// <summary>It is stored under the public name, so that a copy through JSON still knows whether the number was set.</summary>
    [JsonInclude]
    [JsonPropertyName(nameof(NumberOfFolds))]
    internal int? GivenFolds { get; set; }

    /// <summary>Set in the copy that a <see cref="ShapeEstimator"/> fits with.</summary>
    internal ShapeOptions? Shapes { get; set; }

    /// <summary>What multiplies the weight of positive rows.</summary>
    internal virtual double PositiveWeight => 1;

    /// <summary>The user's own loss, for the trainers that take one.</summary>
    internal virtual ICustomLoss? GivenLoss => null;

    internal ProxSqnOptionsBase Copy()
    {
        var copy = (ProxSqnOptionsBase)MemberwiseClone();
        copy.FeatureRules = [];
        for (var i = 0; i < FeatureRules?.Count; i++)
            copy.FeatureRules.Add(FeatureRules[i]?.Copy()!);
        return copy;
    }
}

/// <summary>The options that the binary trainers share.</summary>
public abstract class ProxSqnBinaryOptionsBase : ProxSqnOptionsBase
{
    private protected ProxSqnBinaryOptionsBase() { }

    /// <summary>Multiplies the weight of positive rows. The default is 1.</summary>
    public double PositiveInstanceWeight { get; set; } = 1;

    internal override double PositiveWeight => PositiveInstanceWeight;
}
