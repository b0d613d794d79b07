using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>A way to put rows into the buckets of a <see cref="Split"/>.</summary>
internal interface IFolds
{
    /// <summary>The bucket of the rows with this sampling key or time.</summary>
    int BucketOf(ulong key);

    /// <summary>Sets the block's buckets.</summary>
    void Assign(RowBlock block);
}
