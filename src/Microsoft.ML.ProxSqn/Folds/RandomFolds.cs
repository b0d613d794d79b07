using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>Folds in which each row is drawn on its own.</summary>
/// <param name="folds">The number of folds.</param>
/// <param name="seed">Decides the folds of this rank's rows.</param>
internal sealed class RandomFolds(int folds, ulong seed)
{
    /// <summary>The bucket that a hash picks.</summary>
    [MethodImpl(Jit.Inline)]
    public int BucketOf(ulong hash) => (int)((hash >> 32) * (ulong)(folds * Split.BucketsPerPart) >> 32);

    [MethodImpl(Jit.Inline)]
    public int BucketOfRow(long row) => BucketOf(SplitMix.At(seed, row));

    /// <summary>Sets the block's buckets.</summary>
    public void Assign(RowBlock block)
    {
        var buckets = block.Buckets;
        for (var row = 0; row < buckets.Length; row++)
            buckets[row] = (ushort)BucketOfRow(block.FirstRow + row);
    }
}
