using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>A row that stands out, with what it adds to the held-out loss.</summary>
/// <param name="Size">What it is ranked by.</param>
/// <param name="HeldOutWeight">0 for a training row.</param>
/// <param name="Loss">Its loss.</param>
/// <param name="Bucket">Its bucket.</param>
internal readonly record struct RankedRow(double Size, double HeldOutWeight = 0, double Loss = 0, int Bucket = 0);

/// <summary>The few largest of the rows that are offered, in a heap.</summary>
internal sealed class LargestRows(int count)
{
    private readonly RankedRow[] _heap = new RankedRow[count];

    /// <summary>The size that a row must pass to be kept. It is 0 until there are enough rows.</summary>
    public double Least => _heap[0].Size;

    public ReadOnlySpan<RankedRow> Rows => _heap;

    /// <summary>Gives the row that has no place: this one, or the one that it displaces.</summary>
    [MethodImpl(Jit.Hot)]
    public RankedRow Offer(RankedRow row)
    {
        if (!(row.Size > Least))
            return row;
        var (displaced, at) = (_heap[0], 0);
        for (var child = 1; child < _heap.Length; (at, child) = (child, 2 * child + 1))
        {
            if (child + 1 < _heap.Length && _heap[child + 1].Size < _heap[child].Size)
                child++;
            if (_heap[child].Size >= row.Size)
                break;
            _heap[at] = _heap[child];
        }

        _heap[at] = row;
        return displaced;
    }
}
