using System.Runtime.ExceptionServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Threading;

/// <summary>
/// Numbered items that the caller and its helpers claim. The caller does whatever no helper has begun, so a busy thread pool
/// or a synchronization context cannot hold it up, and an item's exception comes out unwrapped.
/// </summary>
internal sealed class ParallelLoop(int count, int threads, int share, Action<int> item)
{
    [ThreadStatic]
    private static int _share;

    private readonly int[] _claims = new int[count];
    private int _joined,
        _finished;
    private volatile bool _isAwaited;
    private volatile ExceptionDispatchInfo? _failure;

    /// <summary>The threads that this one may use while it runs an item, or 0 if it is running none.</summary>
    public static int Share => _share;

    public void Help() => Work(Interlocked.Increment(ref _joined));

    /// <summary>Works, returns when no item is running any more, and throws what an item threw.</summary>
    public void Finish()
    {
        Work(0);
        for (var spin = new BoundedSpin(); Volatile.Read(ref _finished) < count && spin.Spin();) { }
        if (Volatile.Read(ref _finished) < count)
            Sleep();
        _failure?.Throw();
    }

    /// <summary>
    /// Each thread starts on its own stretch of the items, so that from pass to pass it meets the rows that are in its cache.
    /// </summary>
    [MethodImpl(Jit.Hot)]
    private void Work(int seat)
    {
        (var outer, _share) = (_share, share);
        for (int tried = 0, first = seat * count / threads; tried < count; tried++)
        {
            var next = (first + tried) % count;
            if (_claims[next] != 0 || Interlocked.Exchange(ref _claims[next], 1) != 0)
                continue;
            try
            {
                if (_failure is null)
                    item(next);
            }
            catch (Exception error)
            {
                _failure ??= ExceptionDispatchInfo.Capture(error);
            }
            if (Interlocked.Increment(ref _finished) < count || !_isAwaited)
                continue;
            lock (_claims)
                Monitor.PulseAll(_claims);
        }
        _share = outer;
    }

    private void Sleep()
    {
        lock (_claims)
        {
            _isAwaited = true;
            Interlocked.MemoryBarrier();
            while (Volatile.Read(ref _finished) < count)
                Monitor.Wait(_claims);
        }
    }
}
