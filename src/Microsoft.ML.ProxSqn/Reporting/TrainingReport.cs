using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Shapes;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// What happened in a fit. The error that it speaks of is the objective's distance from its optimum, as a share of the
/// objective of the model without features.
/// </summary>
public sealed class TrainingReport
{
    internal TrainingReport() { }

    /// <summary>The mean loss on held-out rows at this penalty, or null if nothing was validated.</summary>
    public double? ValidationLoss { get; internal init; }

    /// <summary>The loss of the model without features on the same rows.</summary>
    public double? NullValidationLoss { get; internal init; }

    /// <summary>The mean loss on the training rows, without the penalty.</summary>
    public double TrainingLoss { get; internal init; }

    /// <summary>The loss of the model without features on the same rows.</summary>
    public double NullTrainingLoss { get; internal init; }

    /// <summary>Whether the error was shown to be within the tolerance. With MCP or SCAD, whether a stationary point was reached.</summary>
    public bool Converged { get; internal init; }

    /// <summary>The mean loss plus the penalty.</summary>
    public double Objective { get; internal init; }

    /// <summary>The objective of the model without features.</summary>
    public double NullObjective { get; internal init; }

    /// <summary>
    /// A proved bound on the error. Null where none exists: without any penalty, with over 1,000 unpenalized features, with a
    /// custom loss or penalty that has no conjugate, or with MCP or SCAD.
    /// </summary>
    public double? DualityGap { get; internal init; }

    /// <summary>The l1 that was given or chosen. After a refit, the one that selected the features.</summary>
    public double L1Regularization { get; internal init; }

    /// <summary>The l2 that was used.</summary>
    public double L2Regularization { get; internal init; }

    /// <summary>Whether the penalty is on standardized weights, which <see cref="PenaltySearch.Full"/> chooses.</summary>
    public bool Standardize { get; internal init; }

    /// <summary>λmax: the smallest l1 that keeps every penalized feature out.</summary>
    public double MaximumL1Regularization { get; internal init; }

    /// <summary>In words, where the l1 came from.</summary>
    public string PenaltyReason { get; internal init; } = "";

    /// <summary>
    /// The path that l1 was chosen from, or null if l1 was given. Unless the path is cheap, <c>Fit</c> solves only
    /// the chosen point on all rows: see <see cref="PathPoint.IsFittedToAllRows"/>.
    /// </summary>
    public RegularizationPath? Path { get; internal init; }

    /// <summary>The kind of curvature that was used.</summary>
    public CurvatureKind Curvature { get; internal init; }

    /// <summary>The stages that the final solve took. It is 0 if its starting point was already the answer.</summary>
    public int Stages => History.Count;

    /// <summary>The state after each of those stages.</summary>
    public IReadOnlyList<TrainingProgress> History { get; internal init; } = [];

    /// <summary>The passes over all rows, with those for statistics and for choosing the penalty.</summary>
    public long Passes { get; internal init; }

    /// <summary>The rows that went into those passes.</summary>
    public long FullPassRows { get; internal init; }

    /// <summary>The rows that went into mini-batch gradients.</summary>
    public long MiniBatchRows { get; internal init; }

    /// <summary>The rows that went into Hessians and Hessian-vector products.</summary>
    public long HessianRows { get; internal init; }

    /// <summary>The time that each phase took.</summary>
    public PhaseTimes Times { get; internal init; } = new();

    /// <summary>The rows that the model was trained on.</summary>
    public long RowsUsed { get; internal init; }

    /// <summary>The rows that were left out for a missing or infinite value, or for a weight that is not above 0.</summary>
    public long RowsSkipped { get; internal init; }

    /// <summary>Where this process kept its rows between passes.</summary>
    public RowStorage RowStorage { get; internal init; }

    /// <summary>The all-reduce calls that this process made. It is 0 without a cluster.</summary>
    public int CommunicationRounds { get; internal init; }

    /// <summary>The bytes that this process gave to those calls.</summary>
    public long CommunicationBytes { get; internal init; }

    /// <summary>The length of the feature vector. With shapes, the number of candidate terms.</summary>
    public int FeatureCount { get; internal init; }

    /// <summary>The non-zero weights, by falling standardized effect. With shapes, those of the lines, steps and corners.</summary>
    public IReadOnlyList<Coefficient> Coefficients { get; internal init; } = [];

    /// <summary>
    /// The names of the groups that have a non-zero weight, by the falling length of their standardized weights. Groups come from
    /// <c>FeatureRule.IsGroup</c> and <c>GroupCategories</c>.
    /// </summary>
    public IReadOnlyList<string> KeptGroups => [.. GroupLengths.Select(group => group.Name)];

    /// <summary>The bias, or one for each class, output or tag.</summary>
    public IReadOnlyList<double> Biases { get; internal init; } = [];

    /// <summary>The warnings that the fit logged.</summary>
    public IReadOnlyList<string> Warnings { get; internal init; } = [];

    internal ShapeModel? Shapes { get; init; }

    internal ConcaveShape? Concave { get; init; }

    /// <summary>Whether the objective that was last solved is not convex.</summary>
    internal bool IsLocal { get; init; }

    internal int GroupCount { get; init; }

    internal IReadOnlyList<(string Name, double Length)> GroupLengths { get; init; } = [];

    internal IReadOnlyList<string>? ClassNames { get; init; }

    internal bool HasBias { get; init; } = true;

    internal double Tolerance { get; init; }

    /// <summary>The penalties that were validated, in the order in which they were tried.</summary>
    internal IReadOnlyList<PenaltyTrial> Trials { get; init; } = [];

    internal string? OffsetColumnName { get; init; }

    internal string? ExposureColumnName { get; init; }

    /// <summary>The objective that the final solve started from, and the passes before it.</summary>
    internal (double Objective, double Passes) Start { get; init; }

    /// <summary>A summary, and a table of the strongest features.</summary>
    public override string ToString() => ReportText.Describe(this);
}
