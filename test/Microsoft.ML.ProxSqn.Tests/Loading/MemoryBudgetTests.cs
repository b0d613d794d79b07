using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace ProxSqn.Tests.Loading;

public class MemoryBudgetTests
{
    private const long Megabyte = 1 << 20;

    [Fact]
    public void OtherFitsCountOnlyAgainstASharedBudgetAndOnlyWhileTheyRun()
    {
        var fits = new RunningFits();
        using Arena mine = new(),
            theirs = new();
        using var member = fits.Join(mine);
        var own = new MemoryBudget(100 * Megabyte, 100) { Member = member };
        var shared = own with { IsShared = true };
        static (long, long) Split(MemoryBudget budget) =>
            (budget.ForRows(budget.Bytes) / Megabyte, budget.ForSolver(budget.Bytes, 20 * Megabyte) / Megabyte);

        mine.Rent(20 * Megabyte);
        using (var other = fits.Join(theirs))
        {
            other.FeatureBytes = 8 * Megabyte;
            theirs.Rent(32 * Megabyte);
            Assert.Equal([(20, 20), (60, 80)], [Split(shared), Split(own)]);
            theirs.Rent(64 * Megabyte);
            Assert.Equal((8, 8), Split(shared));
        }
        Assert.Equal((60, 80), Split(shared));
    }

    [Fact]
    public void FitsAtTheSameTimeShareTheHeapsLimitAndSpill()
    {
        var words = Outside.Dotnet("Worker", ["together"], ("DOTNET_GCHeapHardLimit", "0x20000000"))[0].Split(' ');
        Assert.Equal("True", words[0]);
        Assert.InRange(Convert.ToInt32(words[1], null), 1, 6);
        Assert.InRange(Convert.ToInt32(words[2], null), 0, 512);
    }

    [Fact]
    public void AGigabyteStreamsThroughASmallProcess()
    {
        var words = Outside.Dotnet("Worker", ["gigabyte"], ("DOTNET_GCHeapHardLimit", "0x10000000"))[0].Split(' ');
        Assert.Equal(["True", "TemporaryFile"], words[..2]);
        Assert.InRange(Convert.ToInt32(words[2], null), 0, 450);
    }

    [Fact]
    public void TooManyWeightsAreRefusedAtTheFirstBlockWhateverTheMemory()
    {
        var (row, rowsRead) = (Enumerable.Repeat(0.5f, 1 << 20).ToArray(), 0);
        var table = new Table(LossKind.Softmax, [.. Enumerable.Repeat(row, 100)], new double[100]) { Classes = 4096 };
        Expect.Error<ArgumentException>(
            () => table.Fit(options => options.MaximumMemoryInBytes = 80L << 30, _ => rowsRead++),
            "1,048,576 features",
            "488,280 is the most",
            "4,096 classes"
        );
        Assert.Equal(4, rowsRead);
    }

    [Theory]
    [InlineData(1, 250_000_000)]
    [InlineData(9, 124_999_999)]
    [InlineData(65_536, 30_516)]
    public void TheLimitCountsTheBiasAndThePaddedClasses(int classes, int most)
    {
        SizeLimits.Check(most, classes);
        Assert.Throws<ArgumentException>(() => SizeLimits.Check(most + 1, classes));
    }

    [Fact]
    public void RowsThatTurnDenseOnASecondReadNeverReachTheSolver()
    {
        var table = Table.Random(LossKind.Squared, 1, 3000, 600, density: 0.01) with { IsSparse = true };
        var rowsRead = 0;
        Expect.Error<InvalidOperationException>(
            () =>
                table.Solve(
                    options => (options.MaximumMemoryInBytes, options.SpillToDisk) = (200_000, false),
                    row => Array.Fill(table.X[row], 0.5f, 0, ++rowsRead > 3000 ? 600 : 0)
                ),
            "different rows"
        );
    }
}
