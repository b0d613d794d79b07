using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Binning;

/// <summary>How many rows have each column, and its least and greatest value other than 0, over the training rows of all ranks.</summary>
internal sealed class SlotSurvey
{
    private readonly Entry[] _columns;

    public SlotSurvey(RowSource rows)
    {
        _columns = new Entry[rows.Width];
        Array.Fill(_columns, Entry.Unseen);
        rows.Sweep(
            1,
            1,
            chunks =>
            {
                while (chunks.MoveNext())
                    Add(chunks);
            }
        );
        if (rows.Cluster is not { } cluster)
            return;

        var ranks = cluster.Share(MemoryMarshal.AsBytes(_columns.AsSpan()));
        Rows = cluster.ShareLengths(Rows).Sum();
        Array.Fill(_columns, Entry.Unseen);
        foreach (var bytes in ranks)
        {
            var theirs = MemoryMarshal.Cast<byte, Entry>(bytes);
            for (var j = 0; j < theirs.Length; j++)
                _columns[j] = new(
                    _columns[j].NonZeros + theirs[j].NonZeros,
                    _columns[j].Missing + theirs[j].Missing,
                    Math.Min(_columns[j].Least, theirs[j].Least),
                    Math.Max(_columns[j].Greatest, theirs[j].Greatest)
                );
        }
    }

    public long Rows { get; private set; }

    public Entry this[int column] => _columns[column];

    /// <summary>The share of the rows in which a column is not 0.</summary>
    public double Share(int column) => (double)(_columns[column].NonZeros + _columns[column].Missing) / Rows;

    /// <summary>Whether all rows have the same value, or all NaN.</summary>
    public bool IsConstant(int column) =>
        Share(column) == 0
        || _columns[column].Missing == Rows
        || (_columns[column].NonZeros == Rows && _columns[column].Least == _columns[column].Greatest);

    [MethodImpl(Jit.Hot)]
    private void Add(RowChunks chunk)
    {
        for (var i = 0; i < chunk.Count; i++)
        {
            if (chunk.Weights[i] == 0)
                continue;
            Rows++;
            var values = chunk.Rows.Row(i, out var columns);
            for (var at = 0; at < values.Length; at++)
            {
                var value = values[at];
                ref var entry = ref _columns[columns[at]];
                if (value == RowBuffer.Missing)
                    entry.Missing++;
                else if (value != 0)
                    (entry.NonZeros, entry.Least, entry.Greatest) = (
                        entry.NonZeros + 1,
                        value < entry.Least ? value : entry.Least,
                        value > entry.Greatest ? value : entry.Greatest
                    );
            }
        }
    }

    public record struct Entry(long NonZeros, long Missing, float Least, float Greatest)
    {
        public static Entry Unseen => new(0, 0, float.PositiveInfinity, float.NegativeInfinity);

        /// <summary>Whether it is 0 or one positive value, as a slot of a one-hot column is.</summary>
        public readonly bool IsIndicator => Missing == 0 && Least == Greatest && Least > 0;
    }
}
