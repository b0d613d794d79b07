using Microsoft.ML.Trainers.ProxSqn.Inference;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>How standard errors are computed.</summary>
public enum StandardErrorKind
{
    /// <summary>
    /// The sandwich (HC1), which holds whatever the labels' variance is. With a <c>SamplingKeyColumnName</c> it is clustered, and holds
    /// however the rows of one key depend on each other.
    /// </summary>
    Robust,

    /// <summary>The inverse information times the dispersion, which holds if the rows are independent and vary as the loss assumes.</summary>
    Classical,
}

/// <summary>One weight or bias, estimated without a penalty, in the feature's own units.</summary>
public sealed class CoefficientEstimate
{
    internal CoefficientEstimate() { }

    /// <summary>The feature's place in the feature vector, or −1 for a bias.</summary>
    public int Index { get; internal init; }

    /// <summary>The feature's slot name, or for example <c>Features[12]</c> if it has none.</summary>
    public string Name { get; internal init; } = "";

    /// <summary>The class that it belongs to, from 0. It is 0 for all but multiclass models.</summary>
    public int ClassIndex { get; internal init; }

    /// <summary>That class's name, or null if the model is not a multiclass one.</summary>
    public string? ClassName { get; internal init; }

    /// <summary>The maximum-likelihood estimate.</summary>
    public double Estimate { get; internal init; }

    /// <summary>Its standard error.</summary>
    public double StandardError { get; internal init; }

    /// <summary>The estimate over its standard error: t or z.</summary>
    public double Statistic { get; internal init; }

    /// <summary>The two-sided p-value for a true weight of 0.</summary>
    public double PValue { get; internal init; }

    /// <summary>The lower end of the 95% interval.</summary>
    public double LowerBound { get; internal init; }

    /// <summary>The upper end of the 95% interval.</summary>
    public double UpperBound { get; internal init; }

    /// <summary>The feature's standard deviation.</summary>
    internal double Scale { get; init; }

    internal string Label => ReportText.Printable(ClassName is null ? Name : $"{Name} [{ClassName}]");

    /// <summary>The name, the estimate and its interval.</summary>
    public override string ToString() => FormattableString.Invariant($"{Label} = {Estimate:G4} ({LowerBound:G4} to {UpperBound:G4})");
}

/// <summary>Estimates with their standard errors, p-values and intervals.</summary>
public sealed class InferenceReport
{
    internal InferenceReport() { }

    /// <summary>The kind of its standard errors.</summary>
    public StandardErrorKind Kind { get; internal init; }

    /// <summary>The weights, by class and then by slot. Aliased features, and those that a warning says have no finite estimate, are left out.</summary>
    public IReadOnlyList<CoefficientEstimate> Coefficients { get; internal init; } = [];

    /// <summary>The bias, or one for each class but the reference. It is empty if the model has none.</summary>
    public IReadOnlyList<CoefficientEstimate> Biases { get; internal init; } = [];

    /// <summary>The features that are constant, or that the bias and earlier features determine. The others are estimated without them.</summary>
    public IReadOnlyList<string> AliasedFeatures { get; internal init; } = [];

    /// <summary>The class that a multiclass model's other classes are measured from. Otherwise null.</summary>
    public string? ReferenceClassName { get; internal init; }

    /// <summary>The residual deviance.</summary>
    public double Deviance { get; internal init; }

    /// <summary>The deviance of the model without features.</summary>
    public double NullDeviance { get; internal init; }

    /// <summary>Akaike's information criterion.</summary>
    public double Aic { get; internal init; }

    /// <summary>The Bayesian information criterion.</summary>
    public double Bic { get; internal init; }

    /// <summary>Pearson's χ² over the residual degrees of freedom for squared and Tweedie loss, and otherwise 1.</summary>
    public double Dispersion { get; internal init; }

    /// <summary>The rows' total weight, less the number of weights and biases that were estimated.</summary>
    public double ResidualDegreesOfFreedom { get; internal init; }

    /// <summary>The number of sampling keys among the rows that were used, or null if the standard errors are not clustered.</summary>
    public long? NumberOfClusters { get; internal init; }

    /// <summary>The rows that the estimates come from.</summary>
    public long RowsUsed { get; internal init; }

    /// <summary>The report of the penalized fit that selected the features, on the other half of the rows. Null if there was no penalty.</summary>
    public TrainingReport? Selection { get; internal init; }

    /// <summary>The warnings that the estimation logged. Those of the selection are in its own report.</summary>
    public IReadOnlyList<string> Warnings { get; internal init; } = [];

    internal string ModelName { get; init; } = "";

    internal bool HasDispersion { get; init; }

    internal double NullDegreesOfFreedom { get; init; }

    /// <summary>Those of Student's t, or infinite for the normal distribution.</summary>
    internal double TestDegreesOfFreedom { get; init; }

    internal double Observations { get; init; }

    internal long RowsSkipped { get; init; }

    internal string? KeyColumnName { get; init; }

    internal string? WeightColumnName { get; init; }

    /// <summary>The table of coefficients, with how it came about.</summary>
    public override string ToString() => InferenceText.Describe(this);
}
