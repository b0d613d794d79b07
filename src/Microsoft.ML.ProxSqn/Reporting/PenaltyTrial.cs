namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>One step of the search for a penalty.</summary>
/// <param name="Strength">The penalty. It falls along a path, and rises where the next path begins.</param>
/// <param name="ValidationLoss">Its mean held-out loss.</param>
/// <param name="Passes">All work until then, in passes over the data.</param>
internal sealed record PenaltyTrial(double Strength, double ValidationLoss, double Passes);
