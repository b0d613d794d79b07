using Microsoft.ML.Trainers.ProxSqn.Clusters;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>What follows from where the rows are. Nothing above the stores asks whether they are streamed, but for this.</summary>
/// <param name="RelativeCost">How many times as long as in memory a pass is taken to be. It is the same on every rank, whatever its store.</param>
/// <param name="HasRandomAccess">Whether every row is in this process's memory, so that the rows can be their own sample.</param>
/// <param name="SumsHessians">Whether each rank keeps its part of a Hessian's sample, and the ranks add up their matrices.</param>
internal sealed record PassPolicy(double RelativeCost, bool HasRandomAccess, bool SumsHessians = false)
{
    /// <summary>The costs of a pass that reads a file, and of one that runs the pipeline again.</summary>
    private const double FileCost = 2,
        PipelineCost = 10;

    /// <summary>With more weights than this a Hessian may be too large for a matrix, and every rank needs its whole sample.</summary>
    private const int LargestSummed = 1024;

    /// <summary>For a cluster whose ranks each hold their rows in memory. They then share all work on the rows, as one machine's threads do.</summary>
    public static PassPolicy? ForResidentShards(long coordinates) =>
        coordinates <= LargestSummed ? new(1, false, SumsHessians: true) : null;

    /// <summary>Whether a sample is as large as memory allows, and takes over whatever work it can from the passes.</summary>
    public bool LeansOnSample => !HasRandomAccess && !SumsHessians;

    /// <summary>Whether a pass costs so much more than a Hessian that each stage should have a fresh sample.</summary>
    public bool RedrawsEveryStage => RelativeCost > 1;

    /// <summary>Whether several passes may run at once.</summary>
    public bool AllowsConcurrentPasses => HasRandomAccess;

    public static PassPolicy For(IBlockStore store, Cluster? cluster) =>
        cluster is not null ? new(FileCost / cluster.Size, false)
        : store is MemoryBlocks ? new(1, true)
        : new(store.IsSequential ? PipelineCost : FileCost, false);
}
