using Microsoft.ML.Trainers.ProxSqn.Clusters;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>What follows from where the rows are. Nothing above the stores asks whether they are streamed, but for this.</summary>
/// <param name="RelativeCost">How many times as long as in memory a pass is taken to be. It is the same on every rank, whatever its store.</param>
/// <param name="HasRandomAccess">Whether every row is in this process's memory, so that the rows can be their own sample.</param>
internal sealed record PassPolicy(double RelativeCost, bool HasRandomAccess)
{
    /// <summary>The costs of a pass that reads a file, and of one that runs the pipeline again.</summary>
    private const double FileCost = 2,
        PipelineCost = 10;

    /// <summary>Whether a sample is as large as memory allows, and takes over whatever work it can from the passes.</summary>
    public bool LeansOnSample => !HasRandomAccess;

    /// <summary>Whether a pass costs so much more than a Hessian that each stage should have a fresh sample.</summary>
    public bool RedrawsEveryStage => RelativeCost > 1;

    /// <summary>Whether several passes may run at once.</summary>
    public bool AllowsConcurrentPasses => HasRandomAccess;

    public static PassPolicy For(IBlockStore store, Cluster? cluster) =>
        cluster is not null ? new(FileCost / cluster.Size, false)
        : store is MemoryBlocks ? new(1, true)
        : new(store.IsSequential ? PipelineCost : FileCost, false);
}
