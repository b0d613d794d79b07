using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace ProxSqn.Tests.Threading;

public class ResourcesTests
{
    [Fact]
    public void EveryItemRunsOnceEvenWhenLoopsNest()
    {
        using var resources = new Resources(threads: 5);
        var runs = new int[40 * 7];
        for (var round = 0; round < 50; round++)
            resources.For(40, outer => resources.For(7, inner => Interlocked.Increment(ref runs[7 * outer + inner])));
        Assert.All(runs, count => Assert.Equal(50, count));
    }

    [Theory]
    [InlineData(16, 2, 8)]
    [InlineData(64, 5, 12)]
    [InlineData(2, 5, 1)]
    public void ThreadsThatALoopCannotUseServeTheLoopsInsideIt(int threads, int items, int share)
    {
        using var resources = new Resources(threads);
        var (shares, runs) = (new int[items], new int[items * 30]);
        resources.For(
            items,
            outer =>
            {
                shares[outer] = resources.Threads;
                resources.For(30, inner => Interlocked.Add(ref runs[30 * outer + inner], resources.Threads));
            }
        );
        Assert.All(shares, own => Assert.Equal(share, own));
        Assert.All(runs, count => Assert.Equal(1, count));
    }

    [Theory]
    [InlineData(LossKind.Logistic, 600)]
    [InlineData(LossKind.Softmax, 150)]
    public void ThreadsThatShareALanesMatrixChangeNoBit(LossKind loss, int width)
    {
        var table = Table.Random(loss, 1, 3000, width, density: 1) with { Classes = loss == LossKind.Softmax ? 5 : 1 };
        double[] On(int threads) =>
            table.Solve(options => (options.NumberOfThreads, options.RelativeL1Regularization) = (threads, 0.005)).Weights();
        Assert.Equal(On(1), On(16));
    }

    [Fact]
    public void AnItemsExceptionComesOutUnwrappedOnceNoItemIsRunning()
    {
        using var resources = new Resources(threads: 4);
        var running = 0;
        Assert.Throws<FormatException>(() =>
            resources.For(
                16,
                item =>
                {
                    Interlocked.Increment(ref running);
                    Thread.Sleep(item == 1 ? 1 : 10);
                    Interlocked.Decrement(ref running);
                    if (item == 1)
                        throw new FormatException();
                }
            )
        );
        Assert.Equal(0, running);
    }

    [Fact]
    public unsafe void SlabsAreAlignedAndAllGoBackWithTheirArena()
    {
        var arena = new Arena();
        var slabs = Enumerable.Range(0, 40).Select(i => (Bytes: 37L * i * i * i, Slab: arena.Rent(37L * i * i * i))).ToList();
        Assert.All(slabs, rented => Assert.True(rented.Slab.Capacity >= rented.Bytes && (nint)rented.Slab.Bytes % 64 == 0));
        arena.Dispose();
        Assert.Equal(0, arena.RentedBytes);
    }
}
