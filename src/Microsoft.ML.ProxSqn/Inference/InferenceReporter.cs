using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Inference;

/// <summary>Has the chosen features estimated, and says what came of it and what a reader should not trust.</summary>
/// <param name="problem">The rows to estimate from, without limits or blocks.</param>
/// <param name="likelihood">The loss's likelihood.</param>
/// <param name="names">The names of features and classes.</param>
/// <param name="log">Where warnings go.</param>
internal sealed class InferenceReporter(Problem problem, ILikelihood likelihood, SlotNames names, FitLog log)
{
    /// <summary>The intervals' chance of a miss.</summary>
    private const double Level = 0.05;

    /// <summary>With fewer clusters, their standard errors are known to be too small.</summary>
    private const int FewClusters = 30;

    /// <summary>A fit all but passes through so few rows, so their residuals tell little of their noise.</summary>
    private const double FewRows = 4.5;

    /// <summary>This inflation of a variance makes the standard error a hundred times as large.</summary>
    private const double Collinear = 1e4;

    /// <summary>A deviance below this share of the null model's is the features' rounding.</summary>
    private const double Perfect = 1e-11;

    /// <summary>From this dispersion on, counts plainly vary more than Poisson's.</summary>
    private const double Overdispersed = 1.5;

    public required StandardErrorKind Kind { get; init; }

    /// <summary>The fit that selected the features on other rows, if one did.</summary>
    public required TrainingReport? Selection { get; init; }

    public required string? KeyColumn { get; init; }

    public required string? WeightColumn { get; init; }

    public required long RowsSkipped { get; init; }

    private double Observations => Estimation.Observations(problem);

    private string FewerFeatures =>
        Selection is null
            ? "leave features out with FeatureRules, or leave L1Regularization null to have some selected"
            : "have fewer features selected, with MaximumNumberOfFeatures, PenaltySelection.OneStandardError or a larger l1";

    /// <param name="features">The features to estimate, in rising order.</param>
    public InferenceReport Estimate(List<int> features)
    {
        var map = problem.Source.Columns;
        var fit = new Estimation(problem, likelihood, [.. features.Select(map.ColumnOf).Where(column => column >= 0)], TooFewRows);
        var (estimates, clusters) =
            Kind == StandardErrorKind.Classical ? (fit.Classical(), null)
            : KeyColumn is null ? (fit.Robust(), null)
            : ((Estimated[], long?))fit.Clustered();
        WarnOfClusters(clusters);
        WarnOfEstimates(estimates);
        WarnOfFit(fit, clusters is not null);

        var degrees = clusters - 1 ?? (likelihood.HasDispersion ? fit.Degrees : double.PositiveInfinity);
        var critical = Distributions.CriticalValue(Level, degrees);
        var rows = estimates.Where(one => !one.RunsAway).Select(Describe).OrderBy(row => row.ClassIndex).ToList();
        var (parameters, misfit) = (fit.Count + fit.Assessment.ScaleParameters, -2 * fit.Assessment.LogLikelihood);
        return new InferenceReport
        {
            Kind = Kind,
            Coefficients = rows.FindAll(row => row.Index >= 0),
            Biases = rows.FindAll(row => row.Index < 0),
            AliasedFeatures = [.. features.Except(estimates.Select(FeatureOf)).Select(names.Feature)],
            Deviance = fit.Assessment.Deviance,
            NullDeviance = fit.NullDeviance,
            Aic = misfit + 2 * parameters,
            Bic = misfit + Math.Log(fit.Assessment.Events ?? Observations) * parameters,
            Dispersion = fit.Dispersion,
            ResidualDegreesOfFreedom = fit.Degrees,
            NullDegreesOfFreedom = fit.NullDegrees,
            TestDegreesOfFreedom = degrees,
            NumberOfClusters = clusters,
            RowsUsed = problem.Statistics.Rows,
            RowsSkipped = RowsSkipped,
            Observations = Observations,
            Selection = Selection,
            ReferenceClassName = fit.Reference is { } reference ? names.Classes![reference] : null,
            ModelName = likelihood.Name,
            HasDispersion = likelihood.HasDispersion,
            KeyColumnName = KeyColumn,
            WeightColumnName = WeightColumn,
            Warnings = [.. log.Warnings],
        };

        CoefficientEstimate Describe(Estimated one)
        {
            var error = Math.Sqrt(one.Variance);
            var statistic = one.Value == 0 ? 0 : one.Value / error;
            return new CoefficientEstimate
            {
                Index = FeatureOf(one),
                Name = NameOf(one),
                ClassIndex = one.Output,
                ClassName = names.Classes?[one.Output],
                Estimate = one.Value,
                StandardError = error,
                Statistic = statistic,
                PValue = Distributions.TwoSidedTail(statistic, degrees),
                LowerBound = one.Value - critical * error,
                UpperBound = one.Value + critical * error,
                Scale = problem.Scale(one.Column),
            };
        }
    }

    private int FeatureOf(Estimated one) => one.Column == problem.Width ? -1 : problem.Source.Columns.FeatureOf(one.Column);

    private string NameOf(Estimated one) => one.Column == problem.Width ? "(bias)" : names.Feature(FeatureOf(one));

    private InvalidOperationException TooFewRows(int coefficients) =>
        new(
            ReportText.Printable(
                Observations < problem.Statistics.Rows && problem.Statistics.Rows > coefficients
                    ? Invariant(
                        $"The weights in '{WeightColumn}' add up to {Observations:G4}, too little for {coefficients:N0} coefficients. "
                    ) + "A weight counts as so many repeated rows, so scale them to add up to the number of observations."
                    : Invariant($"There are {coefficients:N0} coefficients to estimate from {Observations:N0} rows")
                        + (Selection is null ? "" : ", the half that did not select them")
                        + $", and standard errors need more rows than features. Give more rows, or {FewerFeatures}."
            )
        );

    private void WarnOfClusters(long? clusters)
    {
        var cure = "Give more clusters or a finer key; or, if the rows are independent, leave SamplingKeyColumnName null.";
        var found = Invariant($"The rows to estimate from have {clusters} cluster{(clusters == 1 ? "" : "s")} in '{KeyColumn}'");
        if (clusters < 2)
            throw new InvalidOperationException(ReportText.Printable($"{found}, and clustered standard errors need several. {cure}"));
        if (clusters < FewClusters)
            log.Warn($"{found}. With fewer than {FewClusters} clusters the standard errors are unsure, and mostly too small. {cure}");
    }

    private void WarnOfEstimates(Estimated[] estimates)
    {
        var what = problem.Loss.Domain switch
        {
            LabelDomain.NonNegative => "separate the labels of 0 from the others",
            LabelDomain.Survival => "order the events",
            _ => "separate the classes",
        };
        Warn(
            one => one.RunsAway,
            list =>
                $"Features {what} perfectly, in some rows or all, so there is no finite estimate for {list}. The table leaves "
                + $"{(Array.TrueForAll(estimates, one => one.RunsAway) ? "out everything" : "those out")}. "
                + $"Merge rare levels, give more rows, or {FewerFeatures}."
        );
        Warn(
            one => !one.RunsAway && one.Inflation > Collinear,
            list =>
                $"Other features nearly determine {list}, which makes those standard errors over a hundred times as large. "
                + "Leave one of them out with FeatureRules, or center a feature before taking its powers or products."
        );
        Warn(
            one =>
                Kind == StandardErrorKind.Robust
                && !one.RunsAway
                && one.Column < problem.Width
                && problem.Statistics.NonZeros[one.Column] * Math.Max(1, Observations / problem.Statistics.Rows) < FewRows,
            list =>
                $"Fewer than five rows have a value for {list}, so those robust standard errors are too small. "
                + "Merge rare levels, or use StandardErrorKind.Classical."
        );

        void Warn(Func<Estimated, bool> applies, Func<string, string> message)
        {
            if (estimates.Where(applies).Select(NameOf).Distinct().ToList() is [_, ..] found)
                log.Warn(message(ReportText.List(found)));
        }
    }

    private void WarnOfFit(Estimation fit, bool isClustered)
    {
        if (likelihood.HasDispersion && fit.Assessment.Deviance <= Perfect * fit.NullDeviance)
            log.Warn(
                "The features give the label exactly, so the standard errors measure only rounding. Leave out what the label was made from."
            );
        if (
            Kind == StandardErrorKind.Classical
            && !likelihood.HasDispersion
            && fit.Assessment.Pearson / fit.Degrees is > Overdispersed and var times
        )
        {
            log.Warn(
                Invariant($"The counts vary {times:G3} times as much as Poisson's would, so classical standard errors are too small. ")
                    + "Use StandardErrorKind.Robust."
            );
        }
        if (WeightColumn is not null && !isClustered && HasFractionalWeights())
        {
            log.Warn(
                $"The weights in '{WeightColumn}' are not all whole numbers, but count as so many repeated rows. If they are survey or "
                    + "precision weights, use StandardErrorKind.Robust, and name a column that identifies each row in SamplingKeyColumnName."
            );
        }
    }

    private bool HasFractionalWeights()
    {
        using var count = problem.Source.Sum(
            1,
            1,
            (chunk, sums) =>
            {
                while (chunk.MoveNext())
                {
                    foreach (var weight in chunk.Weights)
                        sums[0] += double.IsInteger(weight) ? 0 : 1;
                }
            }
        );
        return count.Span[0] > 0;
    }
}
