using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace ProxSqn.Tests.Clusters;

public class ReceivedBlockTests
{
    private const int Classes = 3;

    [Theory]
    [InlineData(6, 6)]
    [InlineData(50, 3)]
    [InlineData(70_000, 3)]
    public void AnyFlippedBitIsRefusedOrLeavesRowsWithinBounds(int width, int length)
    {
        using var arena = new Arena();
        var sent = Sample(arena, width, length);
        Assert.Equal(sent, ReceivedBlock.Read([.. sent, 1, 2, 3], width, Classes, arena).Bytes.ToArray());
        for (var cut = 0; cut < sent.Length; cut++)
            Assert.Throws<InvalidOperationException>(() => ReceivedBlock.Read(sent.AsSpan(0, cut), width, Classes, arena));

        var entries = new (int Feature, float Value)[sent.Length];
        for (var bit = 0; bit < 8 * sent.Length; bit++)
        {
            var (bytes, block) = (sent.ToArray(), default(RowBlock));
            bytes[bit / 8] ^= (byte)(1 << bit % 8);
            if (Record.Exception(() => block = ReceivedBlock.Read(bytes, width, Classes, arena)) is { } error)
            {
                Assert.Contains("damaged", error.Message);
                continue;
            }
            Assert.Equal((5, 5 * length, sent.Length), (block.Count, block.ValueCount, block.Size));
            for (var row = 0; row < block.Count; row++)
            {
                Assert.InRange((int)block.LabelOf(row), 0, Classes - 1);
                Assert.All(entries[..block.ReadNonZeros(row, entries)], entry => Assert.InRange(entry.Feature, 0, width - 1));
            }
        }
    }

    private static unsafe byte[] Sample(Arena arena, int width, int length)
    {
        using var buffer = new RowBuffer(arena, width, BlockParts.Weights | BlockParts.Inflation);
        var values = stackalloc float[] { 0.5f, 1, 2, 3, 4, 5 };
        var indices = stackalloc int[] { 1, 7, width - 1 };
        for (var row = 0; row < 5; row++)
            buffer.Add(values, indices, length, row % Classes, 1, 0);
        return buffer.Pack().Bytes.ToArray();
    }
}
