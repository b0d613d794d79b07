using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Survival;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>What a Cox fit does beside the others: it reads events and strata, and ends with baselines and warnings of its own.</summary>
internal sealed class SurvivalFit(ProxSqnCoxRegressionTrainer.Options options)
{
    private const int MostNamed = 5;

    private readonly Strata _strata = new();
    private Outcomes? _outcomes;

    public OutcomeColumns Columns { get; } = new(options.LabelColumnName, options.EventColumnName, options.StrataColumnName);

    public ILabelSource LabelsOf(IDataView view, Resources resources) =>
        new OutcomeReader(view.Schema, Columns, _outcomes ??= new Outcomes(resources.Arena), _strata);

    /// <summary>The loss, once all rows are read.</summary>
    public CoxLoss Loss() => new CoxLoss(options.Ties).For(_outcomes!);

    /// <summary>Each model's baselines.</summary>
    public List<SavedBaselines> Conclude(Problem problem, List<Fit> fits, SlotNames names, FitLog log)
    {
        var baselines = fits.ConvertAll(fit => new SavedBaselines(
            Columns.Strata,
            options.OffsetColumnName,
            BaselineHazard.Of(problem, fit.Solution.Model, stratum => Columns.Strata is null ? null : _strata.Names[stratum])
        ));
        WarnOfEvents(problem, baselines[0].Curves, log);
        var last = fits[^1].Solution;
        if (RunawayWeights.Of(problem, last.Model, last.Penalty) is { Count: > 0 } columns)
        {
            log.Warn(
                $"The loss keeps falling as the weight of {Some(columns.Select(column => names.Feature(problem.Source.Columns.FeatureOf(column))))} grows: "
                    + "such a feature orders the events perfectly, or marks rows that have none. Its size is then arbitrary, and the hazards are too extreme. "
                    + "Give it a penalty, such as a small L2Regularization, or leave it out if it is known only after the event."
            );
        }
        return baselines;
    }

    private static string Some(IEnumerable<string?> names) =>
        string.Join(", ", names.Take(MostNamed + 1).Select((name, i) => i < MostNamed ? $"'{name}'" : "..."));

    private void WarnOfEvents(Problem problem, List<SurvivalCurve> curves, FitLog log)
    {
        var (idle, timeline) = (curves.FindAll(curve => curve.LogHazards.Length == 0), ((CoxLoss)problem.Loss).Timeline);
        if (idle.Count == curves.Count)
        {
            log.Warn(
                $"The event column '{Columns.Event}' marks no event, so there is nothing to learn and the model has no features. "
                    + "It must be true or 1 where the event was seen, and false or 0 for a censored row."
            );
        }
        else if (!timeline.OrdersAnyPair())
        {
            log.Warn(
                $"No row outlasts another's event{(Columns.Strata is null ? "" : $" within a stratum of '{Columns.Strata}'")}, as when all times in "
                    + $"'{Columns.Time}' are tied, so there is no order to learn and the model has no features. "
                    + $"Give finer times{(Columns.Strata is null ? "" : " or larger strata")}."
            );
        }
        else if (problem.Source.Split is not null && timeline.CountEvents() == problem.Statistics.PositiveRows)
        {
            log.Warn(
                $"validationData has no event in '{Columns.Event}', so it cannot judge the penalty. Give it rows with events, or leave it out."
            );
        }
        else if (idle.Count > 0)
        {
            log.Warn(
                FormattableString.Invariant(
                    $"The strata column '{Columns.Strata}' has no event in {idle.Count:N0} of its {curves.Count:N0} strata "
                )
                    + $"({Some(idle.Select(curve => curve.Stratum))}). Their rows say nothing about the weights, and their survival is 1 at all times. "
                    + "Merge them with others if that matters."
            );
        }
    }
}
