using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Threading;

/// <summary>Thread-pool threads that help one fit. After a job they linger a little for the next, and then go back to the pool.</summary>
internal sealed class WorkerPool : IThreadPoolWorkItem
{
    private volatile ParallelLoop? _loop;
    private volatile bool _isDismissed;
    private int _helpers;

    /// <summary>
    /// Puts the job on offer, and calls more helpers if there are fewer than it can use. The job never depends on their coming.
    /// </summary>
    public void Offer(ParallelLoop loop, int helpers)
    {
        _loop = loop;
        while (Volatile.Read(ref _helpers) < helpers)
        {
            Interlocked.Increment(ref _helpers);
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
    }

    public void Withdraw() => _loop = null;

    public void Dismiss() => _isDismissed = true;

    [MethodImpl(Jit.Hot)]
    public void Execute()
    {
        ParallelLoop? done = null;
        for (var spin = new BoundedSpin(); !_isDismissed;)
        {
            if (_loop is { } loop && loop != done)
            {
                (done = loop).Help();
                spin = new BoundedSpin();
            }
            else if (!spin.Spin())
            {
                break;
            }
        }
        Interlocked.Decrement(ref _helpers);
    }
}
