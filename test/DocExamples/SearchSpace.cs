namespace Microsoft.ML.SearchSpace;

/// <summary>The signature of AutoML's own class. See AutoML.cs.</summary>
internal sealed class SearchSpace<T>
    where T : class, new();
