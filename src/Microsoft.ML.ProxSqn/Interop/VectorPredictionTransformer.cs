using System.Collections;
using Microsoft.ML.Data;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// A linear model with a score for each output of a vector label. It is a chain of ML.NET's own transformers and is saved as one, so it
/// loads as a <see cref="TransformerChain{TLastTransformer}"/>, with or without this library.
/// </summary>
public sealed class VectorPredictionTransformer
    : ISingleFeaturePredictionTransformer<LinearMulticlassModelParameters>,
        IEnumerable<ITransformer>
{
    private readonly ITransformer _chain;

    internal VectorPredictionTransformer(
        LinearMulticlassModelParameters model,
        DataViewSchema.Column features,
        TransformerChain<ITransformer> chain
    ) => (Model, FeatureColumnName, FeatureColumnType, _chain) = (model, features.Name, features.Type, chain);

    /// <summary>The weights and biases. Its classes are the outputs.</summary>
    public LinearMulticlassModelParameters Model { get; }

    /// <summary>The feature column.</summary>
    public string FeatureColumnName { get; }

    /// <summary>The feature column's type.</summary>
    public DataViewType FeatureColumnType { get; }

    bool ITransformer.IsRowToRowMapper => true;

    /// <summary>The columns after scoring.</summary>
    /// <param name="inputSchema">The columns before it.</param>
    public DataViewSchema GetOutputSchema(DataViewSchema inputSchema) => _chain.GetOutputSchema(inputSchema);

    /// <summary>Scores rows, as they are read.</summary>
    /// <param name="input">Rows with the feature column.</param>
    public IDataView Transform(IDataView input) => _chain.Transform(input);

    IRowToRowMapper ITransformer.GetRowToRowMapper(DataViewSchema inputSchema) => _chain.GetRowToRowMapper(inputSchema);

    void ICanSaveModel.Save(ModelSaveContext ctx) => _chain.Save(ctx);

    IEnumerator<ITransformer> IEnumerable<ITransformer>.GetEnumerator() => ((IEnumerable<ITransformer>)_chain).GetEnumerator();

    IEnumerator IEnumerable.GetEnumerator() => ((IEnumerable)_chain).GetEnumerator();
}
