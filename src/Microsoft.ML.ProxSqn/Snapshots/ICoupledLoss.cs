using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>
/// A loss in which a row's part depends on other rows' margins, as Cox's does. It cannot be evaluated on a chunk or a sample alone, so
/// it has no line search and no mini-batches.
/// </summary>
internal interface ICoupledLoss
{
    /// <summary>Finds all margins at a point, in a pass of its own, and from them each row's part in the loss.</summary>
    ICoupledRows At(WorkingSet set, double[] point);
}

/// <summary>A coupled loss at one point.</summary>
internal interface ICoupledRows : IDisposable
{
    /// <summary>Looks up the rows' margins, values and slopes by their labels. The curvatures are only what the rows are worth to a sample.</summary>
    LossChunk Fill(LossChunk chunk);
}
