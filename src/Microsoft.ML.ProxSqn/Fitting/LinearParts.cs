using Microsoft.ML.Calibrators;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Explaining;
using Microsoft.ML.Trainers.ProxSqn.Interop;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Scoring;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>The one place where a fitted or loaded model is taken apart for reading.</summary>
internal static class LinearParts
{
    /// <param name="model">A chain or a lone transformer.</param>
    /// <param name="data">Its input, of which no row is read.</param>
    public static LinearPart Of(ITransformer model, IDataView data)
    {
        var all = VectorScoring.Widened([.. Flatten(model)]);
        var last = Array.FindLastIndex(all, step => step is IPredictionTransformer<object> { Model: not ICalibrator });
        if (last < 0)
            throw NotLinear("it has no predictor, only transforms");
        var parameters = ((IPredictionTransformer<object>)all[last]).Model;
        if (all[last] is not ISingleFeaturePredictionTransformer<object> predictor || WeightsOf(parameters) is not { } weights)
            throw NotLinear($"its last predictor is a {Innermost(parameters).GetType().Name}");

        var view = LinearPart.Featurize(all[..last], predictor, data);
        var features = view.Schema[predictor.FeatureColumnName];
        var predicted = parameters is LinearMulticlassModelParametersBase or OneVersusAllModelParameters
            ? predictor.GetOutputSchema(view.Schema).Last(column => column.Type is KeyDataViewType)
            : (DataViewSchema.Column?)null;
        var shapes = ShapeDescription.Of(predictor);
        var names = new SlotNames(
            features,
            predicted is { } key ? ClassLabels.Names(key) : null,
            ExposureEstimator.FeaturesBehind(features.Name)
        )
        {
            Terms = shapes is null ? null : shapes.NameOf,
        };
        return new LinearPart(all[..last], predictor, weights, names, shapes?.Groups() ?? Groups(view, features, names))
        {
            // Every trainer of classes gives its answer this name.
            HasSeveralOutputs = predicted is { Name: not "PredictedLabel" },
        };
    }

    /// <summary>The slots that are read together: the levels of each one-hot column.</summary>
    private static IEnumerable<FeatureGroup> Groups(IDataView view, DataViewSchema.Column features, SlotNames names) =>
        OneHotColumns.Find(features, FeatureParts.Of(view, features.Name), names, ((VectorDataViewType)features.Type).Size);

    public static IEnumerable<ITransformer> Flatten(ITransformer model) =>
        model is IEnumerable<ITransformer> chain ? chain.SelectMany(Flatten) : [model];

    private static ModelWeights? WeightsOf(object parameters) =>
        parameters switch
        {
            LinearModelParameters linear => ModelWeights.Of(linear),
            LinearMulticlassModelParametersBase classes => ModelWeights.Of(classes),
            CalibratedModelParametersBase calibrated => WeightsOf(calibrated.SubModel),
            OneVersusAllModelParameters versus
                when NonPublic.SubModels(versus).Select(WeightsOf).ToList() is var each && !each.Contains(null) => new ModelWeights(
                [.. each.SelectMany(one => one!.Weights)],
                [.. each.SelectMany(one => one!.Biases)],
                null
            ),
            _ => null,
        };

    private static object Innermost(object parameters) =>
        parameters switch
        {
            CalibratedModelParametersBase calibrated => Innermost(calibrated.SubModel),
            OneVersusAllModelParameters versus => Innermost(NonPublic.SubModels(versus).First()),
            _ => parameters,
        };

    private static InvalidOperationException NotLinear(string why) =>
        new(
            $"This model is not linear: {why}. Only a model that ends in one of ProxSqn's or ML.NET's linear predictors has weights "
                + "to read. For others, use ML.NET's PermutationFeatureImportance or CalculateFeatureContribution."
        );
}
