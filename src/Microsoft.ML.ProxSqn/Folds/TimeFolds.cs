using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>Stretches of time with about as many rows each, whatever order the rows come in. Equal times are never parted.</summary>
internal sealed class TimeFolds : IFolds
{
    // The sampled times in rising order, and the bucket of the rows from each on.
    private readonly double[] _times;
    private readonly ushort[] _buckets;

    /// <param name="sample">The keys of all ranks, which are the bits of each time.</param>
    /// <param name="parts">The number of stretches.</param>
    public TimeFolds(KeySample sample, int parts)
    {
        var cells = sample.Cells();
        _times = Array.ConvertAll(cells, cell => BitConverter.UInt64BitsToDouble(cell.Key));
        Array.Sort(_times, cells);

        // The earliest time is always trained on, however many rows it has.
        _buckets = new ushort[cells.Length];
        double total = cells.Sum(cell => cell.Rows),
            before = 0;
        for (var i = 1; i < cells.Length; i++)
        {
            before += cells[i - 1].Rows;
            _buckets[i] = (ushort)((before + cells[i].Rows / 2.0) / total * parts * Split.BucketsPerPart);
        }
    }

    /// <summary>A row without a time sorts first, and so is only ever trained on.</summary>
    public int BucketOf(ulong key)
    {
        var time = BitConverter.UInt64BitsToDouble(key);
        var place = Array.BinarySearch(_times, time);
        return double.IsNaN(time) ? 0 : _buckets[place >= 0 ? place : Math.Max(~place - 1, 0)];
    }

    public void Assign(RowBlock block)
    {
        var keys = block.Keys;
        var buckets = block.Buckets;
        for (var row = 0; row < keys.Length; row++)
            buckets[row] = (ushort)BucketOf(keys[row]);
    }
}
