using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>The finished models of a fit.</summary>
/// <param name="Fits">One, or one for each point of a path.</param>
/// <param name="Choosing">The time that choosing the penalty took.</param>
/// <param name="Flaws">What is amiss in the rows, as far as they were surveyed.</param>
internal sealed record FittedModels(List<Fit> Fits, TimeSpan Choosing, DataFlaws Flaws);

/// <summary>What the model is linear in: the features themselves, or terms made of them.</summary>
internal interface IModelForm
{
    /// <summary>Whether the solver gets the rows as they were read.</summary>
    bool KeepsRows { get; }

    /// <summary>Gives the rows the columns that the solver wants, and returns those columns' limits, or null if all have the usual ones.</summary>
    FeatureLimits[]? Prepare(TrainingRows rows);

    FittedModels Fit(Problem problem, FoldPlan? folds, Reporter reporter);

    /// <summary>The slot of the features that one of the problem's columns comes from.</summary>
    int SlotOf(Problem problem, int column);
}
