using System.Diagnostics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Threading;

/// <summary>A short busy wait. Waking a thread that sleeps can take longer than a whole pass over small data.</summary>
internal struct BoundedSpin()
{
    private readonly long _end = Stopwatch.GetTimestamp() + Stopwatch.Frequency / 500;
    private int _spins;

    /// <summary>Waits a moment, now and then letting any other thread have the core. False once two milliseconds have gone.</summary>
    [MethodImpl(Jit.Hot)]
    public bool Spin()
    {
        Thread.SpinWait(4);
        if (++_spins % 128 != 0)
            return true;
        Thread.Yield();
        return Stopwatch.GetTimestamp() < _end;
    }
}
