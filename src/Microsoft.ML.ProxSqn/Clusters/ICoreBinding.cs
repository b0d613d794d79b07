namespace Microsoft.ML.Trainers.ProxSqn.Clusters;

/// <summary>An <see cref="IAllReduce"/> whose launcher may have bound this rank to one core, and so a fit to that core.</summary>
internal interface ICoreBinding
{
    /// <summary>What to tell a user who has not set the threads, or null unless the rank is bound to one core of several.</summary>
    string? BindingWarning { get; }
}
