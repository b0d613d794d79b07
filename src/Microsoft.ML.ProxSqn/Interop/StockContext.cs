namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>
/// Makes those of ML.NET's own estimators that read no rows. Each one made in the user's context would draw from its random
/// numbers, and so change what the user's other trainers do.
/// </summary>
internal static class StockContext
{
    public static MLContext Shared { get; } = new(seed: 0);
}
