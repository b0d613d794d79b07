using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Sums that each lane adds to on its own. They are merged in a fixed order, so the threads do not affect the total.</summary>
internal sealed class LaneSums(Resources resources, int length)
{
    private readonly Rented<double>?[] _lanes = new Rented<double>?[Resources.MostLanes];

    public Span<double> this[int lane] => (_lanes[lane] ??= resources.Arena.Zeros<double>(length)).Span;

    /// <summary>The total over the lanes, and over the cluster if there is one. The caller owns it.</summary>
    public Rented<double> Total(Cluster? cluster)
    {
        var total = _lanes[0] ?? resources.Arena.Zeros<double>(length);
        var used = Array.FindLastIndex(_lanes, lane => lane is not null) + 1;
        if (used > 1)
        {
            resources.ForRanges(
                length,
                Ranges.Parts(0.3 * length * used),
                (_, first, end) =>
                {
                    for (var lane = 1; lane < used; lane++)
                    {
                        if (_lanes[lane] is { } part)
                            Vectors.AddScaled(1, part.Span[first..end], total.Span[first..end]);
                    }
                }
            );
        }
        for (var lane = 1; lane < used; lane++)
            _lanes[lane]?.Dispose();
        cluster?.Sum(total.Span);
        return total;
    }
}
