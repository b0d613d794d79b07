using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>A weight for each feature.</summary>
internal sealed class LinearForm(ResolvedRules rules, FitSettings settings, ModelWeights? start, bool isPath) : IModelForm
{
    public bool KeepsRows => true;

    public FeatureLimits[]? Prepare(TrainingRows rows) => rules.ByColumn(rows.All.Columns);

    public FittedModels Fit(Problem problem, FoldPlan? folds, Reporter reporter)
    {
        using var fitter = new Fitter(problem, folds, settings, reporter.OnStage, reporter.OnPathStep);
        var fits = isPath ? fitter.FitPath() : [fitter.Fit(start?.ToModel(problem.Source.Columns).InUnitsOf(problem.Loss))];
        return new FittedModels(fits, fitter.Choosing.Elapsed, fitter.Flaws ?? DataFlaws.None);
    }

    public int SlotOf(Problem problem, int column) => problem.Source.Columns.FeatureOf(column);
}
