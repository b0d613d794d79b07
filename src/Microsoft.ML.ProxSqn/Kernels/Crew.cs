namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Thread-pool threads that help one fit. After a job they linger a little for the next, and then go back to the pool.</summary>
internal sealed class Crew : IThreadPoolWorkItem
{
    private volatile Job? _job;
    private volatile bool _isDismissed;
    private int _helpers;

    /// <summary>
    /// Puts the job on offer, and calls more helpers if there are fewer than it can use. The job never depends on their coming.
    /// </summary>
    public void Offer(Job job, int helpers)
    {
        _job = job;
        while (Volatile.Read(ref _helpers) < helpers)
        {
            Interlocked.Increment(ref _helpers);
            ThreadPool.UnsafeQueueUserWorkItem(this, preferLocal: false);
        }
    }

    public void Dismiss() => (_isDismissed, _job) = (true, null);

    [MethodImpl(Jit.Hot)]
    public void Execute()
    {
        Job? done = null;
        for (var patience = new Patience(); !_isDismissed;)
        {
            if (_job is { } job && job != done)
            {
                (done = job).Help();
                patience = new Patience();
            }
            else if (!patience.Spin())
            {
                break;
            }
        }
        Interlocked.Decrement(ref _helpers);
    }
}
