using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Threading;

/// <summary>What one fit may use: threads and memory, until it is cancelled.</summary>
internal sealed class Resources(int threads, Func<bool>? isCanceled = null, CancellationToken token = default) : IDisposable
{
    /// <summary>The least work, in nanoseconds, that is worth a lane of its own.</summary>
    private const double LaneWork = 40_000;

    /// <summary>A lane beyond the second needs this many times that work, and this many times the cost of its own sums.</summary>
    private const double FurtherLaneWork = 5,
        FurtherLaneOverhead = 100;

    /// <summary>The lanes' sums take no more than one part in this many of the working memory.</summary>
    private const double LaneMemory = 4;

    /// <summary>Enough for a large machine. The lanes are the same on every machine, so more would cost the small ones.</summary>
    public const int MostLanes = 64;

    [ThreadStatic]
    private static WorkerPool? _innerWorkers;

    private readonly WorkerPool _workers = new();

    public Arena Arena { get; } = new();

    public int Threads => ParallelLoop.Share > 0 ? ParallelLoop.Share : threads;

    /// <summary>
    /// The bytes that the solver may spend on samples, Hessians and lanes. It shapes sums, so all ranks hold the same value.
    /// </summary>
    public long WorkingMemory { get; set; } = 1L << 32;

    /// <summary>The cheaper half of <see cref="ThrowIfCancelled"/>, which can be asked for every row.</summary>
    public bool IsTokenCancelled => token.IsCancellationRequested;

    [MethodImpl(Jit.Hot)]
    public void ThrowIfCancelled()
    {
        token.ThrowIfCancellationRequested();
        if (isCanceled?.Invoke() == true)
            throw new OperationCanceledException("The fit was cancelled by ML.NET.");
    }

    /// <summary>
    /// Into how many partial sums to split <paramref name="work"/> nanoseconds of adding into <paramref name="bytes"/> of memory.
    /// The number of threads plays no part, so it cannot change the order of a sum.
    /// </summary>
    public int Lanes(double work, long bytes)
    {
        // Clearing and merging a lane's sums costs about a nanosecond for every 8 bytes. A second lane pays if it
        // costs less than it saves; further ones should cost next to nothing, as there may be no thread for them.
        var overhead = bytes / 8.0;
        var lanes = Math.Max(
            work > 2 * LaneWork + 3 * overhead ? 2 : 1,
            work / (FurtherLaneWork * LaneWork + FurtherLaneOverhead * overhead)
        );
        lanes = Math.Min(lanes, Math.Min(MostLanes, WorkingMemory / (LaneMemory * bytes + 1)));
        return 1 << BitOperations.Log2((uint)Math.Max(1, lanes));
    }

    /// <summary>Where there are more threads than items, as with five folds or two large lanes, the loops within an item get the rest.</summary>
    public void For(int count, Action<int> item)
    {
        var team = Math.Min(Threads, count);
        if (team <= 1)
        {
            for (var i = 0; i < count; i++)
                item(i);
            return;
        }
        var isInner = ParallelLoop.Share > 0;
        var (loop, workers) = (
            new ParallelLoop(count, team, isInner ? 1 : threads / team, item),
            isInner ? _innerWorkers ??= new() : _workers
        );
        workers.Offer(loop, team - 1);
        try
        {
            loop.Finish();
        }
        finally
        {
            workers.Withdraw();
        }
    }

    public void Dispose()
    {
        _workers.Dismiss();
        Arena.Dispose();
    }
}
