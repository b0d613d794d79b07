using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Makes a block of a sample from bytes that a user's transport has carried, and that kernels may trust only once checked.</summary>
internal static unsafe class ReceivedBlock
{
    private const int HeaderInts = 4;
    private const BlockParts Required = BlockParts.Weights | BlockParts.Inflation;
    private const BlockParts Optional =
        BlockParts.Offsets | BlockParts.Folds | BlockParts.Sparse | BlockParts.ShortIndices | BlockParts.ByteValues;

    /// <param name="bytes">The block, and whatever follows it.</param>
    /// <param name="width">The number of columns.</param>
    /// <param name="classes">The number of classes, or 0 if labels are not class numbers.</param>
    /// <param name="arena">Where the block comes from.</param>
    /// <param name="labelWidth">The doubles of a label.</param>
    public static RowBlock Read(ReadOnlySpan<byte> bytes, int width, int classes, Arena arena, int labelWidth = 1)
    {
        if (bytes.Length < HeaderInts * sizeof(int))
            throw Damaged();
        var header = MemoryMarshal.Cast<byte, int>(bytes);
        var (count, values, parts, size) = (header[0], header[1], (BlockParts)header[2], header[3]);
        if (
            size < HeaderInts * sizeof(int)
            || size > bytes.Length
            || count is < 1 or > RowBuffer.MostRows
            || (uint)values > size
            || (parts & ~Optional) != (Required | RowBlock.LabelsOf(labelWidth))
        )
            throw Damaged();

        var block = RowBlock.CopyOf(bytes[..size], arena);
        if (block.Size == size && HasSoundRows(block, width) && HasSoundLabels(block, classes))
            return block;
        block.Dispose();
        throw Damaged();
    }

    [MethodImpl(Jit.Hot)]
    private static bool HasSoundRows(RowBlock block, int width)
    {
        if (!block.Has(BlockParts.Sparse))
            return block.ValueCount == (long)block.Count * width;
        var starts = block.Starts;
        if (starts[0] != 0 || starts[block.Count] != block.ValueCount)
            return false;
        var isShort = block.Has(BlockParts.ShortIndices);
        var indices = block.Indices;
        for (var row = 0; row < block.Count; row++)
        {
            if (starts[row + 1] < starts[row] || starts[row + 1] > block.ValueCount)
                return false;
            for (int at = starts[row], previous = -1; at < starts[row + 1]; at++)
            {
                var index = isShort ? ((ushort*)indices)[at] : ((int*)indices)[at];
                if (index <= previous || index >= width)
                    return false;
                previous = index;
            }
        }
        return true;
    }

    private static bool HasSoundLabels(RowBlock block, int classes)
    {
        for (var row = 0; classes > 0 && row < block.Count; row++)
        {
            if (!(block.LabelOf(row) >= 0 && block.LabelOf(row) < classes))
                return false;
        }
        return true;
    }

    private static InvalidOperationException Damaged() =>
        new("Rows from another rank arrived damaged. The Cluster's Sum(Span<long>) must add exactly, in 64-bit integers.");
}
