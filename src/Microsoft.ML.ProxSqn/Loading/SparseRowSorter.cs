using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>
/// Mends a sparse row whose indices do not rise, which ML.NET's release build lets through. A repeated index gets the sum of its
/// values, as it does when the row is scored. The row itself may be the user's, and is not changed.
/// </summary>
internal sealed class SparseRowSorter(string column, int width)
{
    private long[] _order = [];
    private float[] _values = [];
    private int[] _indices = [];

    /// <summary>Replaces both spans with ones that hold until the next call. Throws if an index is outside the vector.</summary>
    [MethodImpl(Jit.Hot)]
    public void Sort(ref ReadOnlySpan<float> values, ref ReadOnlySpan<int> indices, long row)
    {
        if (_order.Length < indices.Length)
        {
            var room = Math.Max(indices.Length, 2 * _order.Length);
            (_order, _values, _indices) = (new long[room], new float[room], new int[room]);
        }

        // The place in the low half keeps repeats in their order, and so their sum the same on every runtime.
        var order = _order.AsSpan(0, indices.Length);
        for (var i = 0; i < order.Length; i++)
        {
            var index = indices[i];
            order[i] = (uint)index < (uint)width ? (long)index << 32 | (uint)i : throw Outside(index, row);
        }
        order.Sort();

        var count = 0;
        foreach (var entry in order)
        {
            var (index, value) = ((int)(entry >> 32), values[(int)entry]);
            if (count > 0 && _indices[count - 1] == index)
                _values[count - 1] += value;
            else
                (_indices[count], _values[count++]) = (index, value);
        }
        values = _values.AsSpan(0, count);
        indices = _indices.AsSpan(0, count);
    }

    private ArgumentException Outside(int index, long row) =>
        new(
            FormattableString.Invariant(
                $"The feature column '{column}' has the index {index} in row {row:N0}, but its indices must be from 0 to {width - 1}. "
            )
                + (
                    index == width
                        ? "If they count from 1, subtract 1 from each."
                        : "Correct the VBuffer's indices, or the size in [VectorType]."
                )
        );
}
