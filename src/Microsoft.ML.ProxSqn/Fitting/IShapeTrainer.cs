using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>What a <see cref="ShapeEstimator"/> needs of the trainer that it was made from.</summary>
internal interface IShapeTrainer
{
    ProxSqnOptionsBase Options { get; }

    /// <summary>The same trainer with other options, which are taken to be checked.</summary>
    IShapeTrainer With(ProxSqnOptionsBase options);

    SchemaShape GetOutputSchema(SchemaShape inputSchema);

    FitResult Run(IDataView input, IDataView? validationData);

    /// <summary>The trainer's own kind of predictor, with these weights.</summary>
    ITransformer Predictor(FitResult result, StoredModel model, TrainingReport report);
}
