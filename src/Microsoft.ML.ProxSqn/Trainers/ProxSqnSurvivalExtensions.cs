using Microsoft.ML.Trainers.ProxSqn;
using Microsoft.ML.Trainers.ProxSqn.Fitting;

namespace Microsoft.ML;

/// <summary>Survival curves and concordance for <see cref="ProxSqnCoxRegressionTrainer"/>'s models, fresh or loaded.</summary>
public static class ProxSqnSurvivalExtensions
{
    /// <summary>The curve of a row whose score is 0, for each stratum in the order of its first training row. Without strata there is one.</summary>
    /// <param name="model">The model alone, or a pipeline around it.</param>
    /// <exception cref="InvalidOperationException">It is no Cox model.</exception>
    public static IReadOnlyList<SurvivalCurve> GetBaselineSurvival(this ITransformer model)
    {
        ArgumentNullException.ThrowIfNull(model);
        return SurvivalScoring.Find(model).Baselines.Curves.AsReadOnly();
    }

    /// <summary>Each row's own curve, lazily and in the rows' order.</summary>
    /// <param name="model">The model alone, or a pipeline around it.</param>
    /// <param name="data">Rows for the model to score, with the strata and offset columns if it was trained with them.</param>
    /// <exception cref="InvalidOperationException">It is no Cox model.</exception>
    public static IEnumerable<SurvivalCurve> PredictSurvival(this ITransformer model, IDataView data)
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(data);
        return SurvivalScoring.Predict(model, data);
    }

    /// <summary>
    /// Harrell's concordance: of the pairs of rows whose order of events is known, the share in which the earlier has the higher score.
    /// Chance gives 0.5. Equal scores count half, and rows with a missing value are left out.
    /// </summary>
    /// <param name="catalog">The regression catalog.</param>
    /// <param name="data">Scored rows.</param>
    /// <param name="labelColumnName">The time.</param>
    /// <param name="eventColumnName">True or 1 for an event, and false or 0 for a censored row.</param>
    /// <param name="scoreColumnName">The score, which is higher for a higher hazard.</param>
    /// <param name="strataColumnName">If given, only rows with the same value in it are compared.</param>
    /// <param name="exampleWeightColumnName">If given, a pair counts for the product of its rows' weights.</param>
    /// <exception cref="InvalidOperationException">No pair can be compared.</exception>
    public static double EvaluateConcordance(
        this RegressionCatalog catalog,
        IDataView data,
        string labelColumnName = "Label",
        string eventColumnName = "Event",
        string scoreColumnName = "Score",
        string? strataColumnName = null,
        string? exampleWeightColumnName = null
    )
    {
        ArgumentNullException.ThrowIfNull(catalog);
        ArgumentNullException.ThrowIfNull(data);
        ArgumentException.ThrowIfNullOrEmpty(labelColumnName);
        ArgumentException.ThrowIfNullOrEmpty(eventColumnName);
        ArgumentException.ThrowIfNullOrEmpty(scoreColumnName);
        return SurvivalScoring.Concordance(
            data,
            new(labelColumnName, eventColumnName, strataColumnName),
            scoreColumnName,
            exampleWeightColumnName
        );
    }
}
