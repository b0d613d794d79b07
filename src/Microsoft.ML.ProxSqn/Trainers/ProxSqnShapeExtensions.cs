using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Scoring;

namespace Microsoft.ML;

/// <summary>Trains and reads models with shapes.</summary>
public static class ProxSqnShapeExtensions
{
    /// <summary>The functions of a model with shapes, by falling importance. A multiclass model has some for each class.</summary>
    /// <param name="transformer">A model from <c>WithShapes</c>, alone or in a pipeline, fresh or loaded from a file.</param>
    /// <exception cref="InvalidOperationException">The model has no shapes.</exception>
    public static IReadOnlyList<Shape> GetShapes(this ITransformer transformer)
    {
        ArgumentNullException.ThrowIfNull(transformer);
        return Find(transformer)?.Model.ByImportance()
            ?? throw new InvalidOperationException(
                "This model has no shapes. Train it with WithShapes(), or read a linear model's weights with GetCoefficients."
            );
    }

    /// <summary>Shapes for a trainer with an exposure. It is the same as calling <c>WithShapes</c> first.</summary>
    /// <param name="trainer">What <c>WithExposure</c> returned.</param>
    /// <param name="options">The shapes' own options.</param>
    /// <exception cref="ArgumentException">The estimator is another one, or one of its options does not combine with shapes.</exception>
    public static IEstimator<TransformerChain<ITransformer>> WithShapes(
        this IEstimator<TransformerChain<ITransformer>> trainer,
        ShapeOptions? options = null
    ) =>
        trainer is ExposureEstimator exposure
            ? new ShapeEstimator(exposure.Trainer, options).WithExposure(exposure.ColumnName)
            : throw new ArgumentException(
                "WithShapes goes right after a ProxSqn trainer or its WithExposure, before that is appended to a pipeline.",
                nameof(trainer)
            );

    private static ShapeDescription? Find(ITransformer transformer) =>
        transformer is IEnumerable<ITransformer> chain
            ? chain.Reverse().Select(Find).FirstOrDefault(found => found is not null)
            : ShapeDescription.Of(transformer);
}
