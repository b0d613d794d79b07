using Microsoft.ML.Data;
using Microsoft.ML.Runtime;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>Builds the scores of a vector label from ML.NET's own parts, around its linear multiclass model.</summary>
internal static class VectorScoring
{
    /// <summary>The key column that the predictor believes it was trained on, whose values name the scores.</summary>
    private const string Outputs = "ProxSqn.Outputs";

    /// <summary>Columns that the chain makes and drops: the features in use, the class with the largest score, and the scores above 0.</summary>
    private const string Used = "ProxSqn.UsedFeatures",
        Largest = "ProxSqn.LargestScore",
        Positive = "ProxSqn.PositiveScores";

    /// <summary>
    /// To score a sparse row, ML.NET makes all weights dense. Where they would be more than this, it is given only the features in use.
    /// </summary>
    private const long MostDenseWeights = 1 << 22;

    private const string Sigmoid = "x => 1 / (1 + exp(-x))";

    /// <summary>Stock estimators that give columns of the same shapes, from a label that is a number.</summary>
    public static IEstimator<ITransformer> Shape(MLContext context, string label, bool areTags)
    {
        var scores = context.Transforms.Concatenate("Score", label);
        return areTags
            ? scores
                .Append(context.Transforms.Expression("Probability", Sigmoid, "Score"))
                .Append(context.Transforms.Expression("PredictedLabel", "x => x > 0", "Score"))
            : scores;
    }

    public static VectorPredictionTransformer Create(
        IHostEnvironment environment,
        DataViewSchema.Column features,
        StoredModel model,
        string[] names,
        bool areTags
    )
    {
        var columns = new DataViewSchema.Builder();
        columns.AddColumn(features.Name, features.Type, features.Annotations);
        var (context, chain, rows) = (
            StockContext.Shared,
            new TransformerChain<ITransformer>(),
            (IDataView)new StandInView(columns.ToSchema())
        );

        var whole = ModelOf(environment, model, names, model.Features, feature => feature);
        int[] used = [.. model.Weights.Select(weight => weight.Index).DefaultIfEmpty().Distinct().Order()];
        var isNarrowed = (long)model.Features * names.Length > MostDenseWeights && 2 * used.Length < model.Features;
        if (isNarrowed)
            Append(NonPublic.KeepSlots(environment, Used, features.Name, used, model.Features));
        var (scored, source) = isNarrowed
            ? (ModelOf(environment, model, names, used.Length, feature => Array.BinarySearch(used, feature)), Used)
            : (whole, features.Name);
        Append(
            NonPublic.MulticlassTransformer(environment, scored, TrainingSchema(new(rows.Schema[source]), names), source, Outputs, Largest)
        );
        Append(context.Transforms.DropColumns(isNarrowed ? [Used, Largest] : [Largest]).Fit(rows));
        if (areTags)
        {
            Append(new Elementwise(rows, "Probability", "Score", Sigmoid, "Sigmoid"));
            Append(new Elementwise(rows, Positive, "Score", "x => x > 0 ? x : 0", "Relu"));
            Append(context.Transforms.Conversion.ConvertType("PredictedLabel", Positive, DataKind.Boolean).Fit(rows));
            Append(context.Transforms.DropColumns(Positive).Fit(rows));
        }
        return new VectorPredictionTransformer(whole, features, chain);

        void Append(ITransformer step) => (chain, rows) = (chain.Append(step), step.Transform(rows));
    }

    /// <summary>A chain's steps for reading its weights: a predictor that was given only the features in use gets them all again.</summary>
    public static ITransformer[] Widened(ITransformer[] steps)
    {
        var at = Array.FindLastIndex(steps, step => step is ISingleFeaturePredictionTransformer<object> { FeatureColumnName: Used });
        if (at < 1 || ((IPredictionTransformer<object>)steps[at]).Model is not LinearMulticlassModelParameters narrow)
            return steps;
        var (weights, biases, names) = ModelWeights.Of(narrow);
        var dropped = NonPublic
            .DroppedSlots(steps[at - 1])
            .SelectMany(run => Enumerable.Range(run.First, run.Last - run.First + 1))
            .ToList();
        var width = weights[0].Length + dropped.Count;
        int[] used = [.. Enumerable.Range(0, width).Except(dropped)];
        var whole = Array.ConvertAll(
            weights,
            own =>
                ModelWeights.ToBuffer(
                    [.. own.Items().Where(item => item.Value != 0).Select(item => (used[item.Key], item.Value))],
                    width,
                    isDense: false
                )
        );
        var features = new DataViewSchema.DetachedColumn(
            NonPublic.InputsOf(steps[at - 1], Used)[0],
            new VectorDataViewType(NumberDataViewType.Single, width)
        );
        var model = NonPublic.MulticlassModel<LinearMulticlassModelParameters>(StockContext.Shared, whole, biases, names!);
        return
        [
            .. steps[..(at - 1)],
            NonPublic.MulticlassTransformer(StockContext.Shared, model, TrainingSchema(features, names!), features.Name, Outputs, Largest),
            .. steps[(at + 1)..],
        ];
    }

    private static LinearMulticlassModelParameters ModelOf(
        IHostEnvironment environment,
        StoredModel model,
        string[] names,
        int slots,
        Func<int, int> slotOf
    )
    {
        var byOutput = model.Weights.ToLookup(weight => weight.ClassIndex, weight => (slotOf(weight.Index), (float)weight.Weight));
        return NonPublic.MulticlassModel<LinearMulticlassModelParameters>(
            environment,
            [.. names.Select((_, k) => ModelWeights.ToBuffer([.. byOutput[k]], slots, isDense: false))],
            model.Biases,
            names
        );
    }

    private static DataViewSchema TrainingSchema(DataViewSchema.DetachedColumn features, string[] names)
    {
        var (columns, annotations) = (new DataViewSchema.Builder(), new DataViewSchema.Annotations.Builder());
        annotations.Add(
            "KeyValues",
            new VectorDataViewType(TextDataViewType.Instance, names.Length),
            (ref VBuffer<ReadOnlyMemory<char>> values) => values = new(names.Length, Array.ConvertAll(names, name => name.AsMemory()))
        );
        columns.AddColumn(features.Name, features.Type, features.Annotations);
        columns.AddColumn(Outputs, new KeyDataViewType(typeof(uint), names.Length), annotations.ToAnnotations());
        return columns.ToSchema();
    }
}
