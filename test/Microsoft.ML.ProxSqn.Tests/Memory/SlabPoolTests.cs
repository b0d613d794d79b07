using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Memory;

public class SlabPoolTests
{
    private const long Megabyte = 1 << 20;

    private readonly SlabPool _pool = new(() => 200 * Megabyte);

    [Fact]
    public void FreeSlabsOfWrongSizesDoNotPileUp()
    {
        using var arena = new Arena(_pool);
        for (var bytes = Megabyte; bytes <= 32 * Megabyte; bytes += bytes / 7)
        {
            using var slab = arena.Rent(bytes);
            Assert.InRange(arena.FreeBytes, 0, SlabPool.SpareBytes);
        }
    }

    [Fact]
    public void TheNextFitGetsTheLastOnesMemoryEvenAfterAMiss()
    {
        List<Allocation> Fit(long first)
        {
            using var arena = new Arena(_pool);
            arena.Rent(first);
            return [.. Enumerable.Range(0, 50).Select(_ => arena.Rent(Megabyte).Allocation)];
        }
        Assert.InRange(Fit(1000).Intersect(Fit(9000)).Count(), 49, 50);
    }

    [Fact]
    public void DisposingTwiceLeavesTheNextUserAlone()
    {
        using var arena = new Arena(_pool);
        var first = arena.Rent(1000);
        first.Dispose();
        var second = arena.Rent(1000);
        first.Dispose();
        Assert.Equal(second.Capacity, arena.RentedBytes);
    }

    [Fact]
    public void ASizeThatOverflowedOrPassesTheProcesssLimitIsRefused()
    {
        using var arena = new Arena(_pool);
        Assert.Throws<ArgumentOutOfRangeException>(() => arena.Rent(int.MinValue));
        arena.Rent(120 * Megabyte);
        Expect.Error<InsufficientMemoryException>(() => arena.Rent(120 * Megabyte), "200 MB", "MaximumMemoryInBytes");
        Assert.Throws<InsufficientMemoryException>(() => arena.Rent(1L << 60));
    }

    [Fact]
    public void MemoryGoesBackToTheSystemAfterAFit()
    {
        var words = Outside.Dotnet("Worker", ["release"])[0].Split(' ');
        Assert.Equal("Memory", words[0]);
        Assert.InRange(Convert.ToInt32(words[1], null), 300, 500);
        Assert.InRange(Convert.ToInt32(words[2], null), -100, 100);
    }
}
