using Microsoft.ML.Trainers.ProxSqn;

namespace Microsoft.ML;

/// <summary>Finds the report of a ProxSqn fit.</summary>
public static class ProxSqnReportExtensions
{
    // ML.NET's model types have no place for a report, so it lives beside the model for as long as the model does.
    private static readonly ConditionalWeakTable<object, TrainingReport> Reports = [];

    /// <summary>The report of the last ProxSqn trainer in a fitted pipeline.</summary>
    /// <param name="transformer">What <c>Fit</c> returned, for the trainer alone or for a pipeline around it.</param>
    /// <exception cref="InvalidOperationException">
    /// There is none. A report is not saved with its model, so a loaded model has none.
    /// </exception>
    public static TrainingReport GetTrainingReport(this ITransformer transformer)
    {
        ArgumentNullException.ThrowIfNull(transformer);
        return Find(transformer)
            ?? throw new InvalidOperationException(
                "This model has no training report. "
                    + "A model that was loaded from a file has none, nor has one from another trainer or from OneVersusAll. "
                    + "Call GetTrainingReport on what Fit returned for a pipeline with a ProxSqn trainer."
            );
    }

    internal static void Attach(object model, TrainingReport report) => Reports.Add(model, report);

    private static TrainingReport? Find(ITransformer transformer) =>
        transformer switch
        {
            IPredictionTransformer<object> predictor => Reports.TryGetValue(predictor.Model, out var report) ? report : null,
            IEnumerable<ITransformer> chain => chain.Reverse().Select(Find).FirstOrDefault(report => report is not null),
            _ => null,
        };
}
