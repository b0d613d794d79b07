using Microsoft.ML;

/// <summary>What an example may take for granted.</summary>
internal abstract class Context
{
    protected MLContext mlContext { get; } = new();

    protected IDataView data { get; } = null!;

    protected ITransformer model { get; } = null!;
}
