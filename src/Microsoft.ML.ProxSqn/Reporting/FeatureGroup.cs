namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Features that enter or leave a model together.</summary>
/// <param name="Name">What the report calls it.</param>
/// <param name="Features">Its members, in rising order. An excluded feature is none.</param>
internal sealed record FeatureGroup(string Name, int[] Features);
