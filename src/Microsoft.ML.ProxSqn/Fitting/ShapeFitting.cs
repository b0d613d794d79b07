using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Flaws;
using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Shapes;
using Microsoft.ML.Trainers.ProxSqn.Terms;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>A fit's steps for shapes: it codes the rows, fits terms to them, and adds those up into functions.</summary>
internal sealed class ShapeFitting(ShapeOptions options, TrainingInput input, DataViewSchema.Column features, FitSettings settings)
    : IDisposable
{
    private Codebook? _book;

    /// <summary>What keeps the coded rows.</summary>
    public RowLoader? Loader { get; private set; }

    public ShapeModel? Model { get; private set; }

    /// <summary>The limits of a coded row's columns.</summary>
    public FeatureLimits[] Limits => TermLimits.OfCodedRows(_book!, input.Rules.LimitsOf);

    /// <summary>The rows as codes. The stored ones are let go, unless there is no room for the codes and every pass must make them anew.</summary>
    /// <param name="stored">All rows.</param>
    /// <param name="training">Those that the bins may come from.</param>
    /// <param name="loaderOf">Makes a loader for the coded rows.</param>
    public RowSource Encode(RowSource stored, Split? training, Func<IBlockReader, RowLoader> loaderOf)
    {
        var ends = OneHotColumns.Ends(features);
        _book = new Codebook(stored.With(training), input.Rules.LimitsOf, slot => OriginOf(ends, slot), SplitMix.At(settings.Seed, -3));
        Loader = loaderOf(new RowEncoder(stored, _book));
        var coded = Loader.Load(stored.Cluster, Enumerable.Range(0, _book.Width));
        if (Loader.Storage != RowStorage.Source)
            stored.Dispose();
        return coded;
    }

    /// <summary>The slot of a coded row's column, or null if that is a code or the label.</summary>
    public int? SlotOf(int column) => _book!.SlotOf(column) is >= 0 and var slot ? slot : null;

    public (Fit Fit, TimeSpan Choosing, DataFlaws Flaws) Fit(Problem coded, FoldPlan? folds, Reporter reporter)
    {
        // Codes that repeat each other are no fault of the features. Mini-batch steps know only stored columns.
        var flaws = settings.ChoosesPenalty ? FlawSurvey.Run(coded, null, settings.Seed) with { DerivedColumns = [] } : DataFlaws.None;
        var search = new TermSearch(
            coded,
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
        var (problem, fit) = search.Run();
        var (basis, model) = ((TermBasis)problem.Kind.Expansion!, fit.Solution.Model);
        var names = new TermNames(basis, input.Names.Feature, input.Names.Range);
        Model = new ShapeBuilder(problem, model, names, input.Names.Classes).Model;
        reporter.Describe(problem, new SlotNames(features, input.Names.Classes) { Terms = names.Term }, Model);

        // The report's lines are in the features' own units, where the solver's are 0 at the median.
        double[] biases = [.. model.Biases];
        foreach (var line in model.Weights.Where(weight => weight.Column >= basis.Book.Width && basis.GridOf(weight.Column) is null))
            biases[line.Output] -= line.Value * ((Ordinal)basis.Book.Variables[basis.VariableOfLine(line.Column)]).Median;
        return (fit with { Solution = fit.Solution with { Model = model with { Biases = biases } } }, search.Choosing.Elapsed, flaws);
    }

    public void Dispose() => Loader?.Dispose();

    /// <summary>The number of the annotated one-hot column that a slot lies in, or −1.</summary>
    private static int OriginOf(int[] ends, int slot)
    {
        var at = Array.BinarySearch(ends, slot);
        return at >= 0 ? at / 2
            : ~at % 2 == 1 ? ~at / 2
            : -1;
    }
}
