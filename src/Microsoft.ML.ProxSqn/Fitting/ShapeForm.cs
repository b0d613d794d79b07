using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Shapes;
using Microsoft.ML.Trainers.ProxSqn.Terms;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Shapes: it codes the rows, fits terms to them, and adds those up into functions.</summary>
internal sealed class ShapeForm(ShapeOptions options, TrainingInput input, DataViewSchema.Column features, FitSettings settings)
    : IModelForm
{
    private Codebook? _book;

    public bool KeepsRows => false;

    public FeatureLimits[] Prepare(TrainingRows rows)
    {
        var ends = OneHotColumns.Ends(features);
        _book = new Codebook(rows.Training, input.Rules.LimitsOf, slot => OriginOf(ends, slot), SplitMix.At(settings.Seed, -3));
        rows.Replace(new RowEncoder(rows.All, _book));
        return TermLimits.OfCodedRows(_book, input.Rules.LimitsOf);
    }

    public int SlotOf(Problem problem, int column) =>
        _book!.SlotOf(column) is >= 0 and var slot ? slot : problem.Source.Columns.FeatureOf(column);

    public FittedModels Fit(Problem problem, FoldPlan? folds, Reporter reporter)
    {
        // Codes that repeat each other are no fault of the features. Mini-batch steps know only stored columns.
        var flaws = settings.ChoosesPenalty ? FlawSurvey.Run(problem, null, settings.Seed) with { DerivedColumns = [] } : DataFlaws.None;
        var search = new TermSearch(
            problem,
            _book!,
            input.Rules.LimitsOf,
            folds,
            settings with
            {
                Steps = settings.Steps with { StepsPerStage = 1 },
            }
        )
        {
            MostPairs = options.MaximumNumberOfPairs,
            OnStage = reporter.OnStage,
            OnPoint = reporter.OnPathStep,
        };
        var (expanded, fit) = search.Run();
        var (basis, model) = ((TermBasis)expanded.Kind.Expansion!, fit.Solution.Model);
        var names = new TermNames(basis, input.Names.Feature, input.Names.Range);
        var shapes = new ShapeBuilder(expanded, model, names, input.Names.Classes).Model;
        reporter.Describe(expanded, new SlotNames(features, input.Names.Classes) { Terms = names.Term }, shapes);

        // The report's lines are in the features' own units, where the solver's are 0 at the median.
        double[] biases = [.. model.Biases];
        foreach (var line in model.Weights.Where(weight => weight.Column >= basis.Book.Width && basis.GridOf(weight.Column) is null))
            biases[line.Output] -= line.Value * ((Ordinal)basis.Book.Variables[basis.VariableOfLine(line.Column)]).Median;
        return new([fit with { Solution = fit.Solution with { Model = model with { Biases = biases } } }], search.Choosing.Elapsed, flaws);
    }

    /// <summary>The number of the annotated one-hot column that a slot lies in, or −1.</summary>
    private static int OriginOf(int[] ends, int slot)
    {
        var at = Array.BinarySearch(ends, slot);
        return at >= 0 ? at / 2
            : ~at % 2 == 1 ? ~at / 2
            : -1;
    }
}
