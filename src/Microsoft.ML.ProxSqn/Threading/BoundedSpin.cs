using System.Diagnostics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Threading;

/// <summary>A short busy wait. Waking a thread that sleeps can take longer than a whole pass over small data.</summary>
internal struct BoundedSpin()
{
    /// <summary>Two milliseconds, which outlasts the work that one thread does between two passes over small data.</summary>
    private const int WaitsPerSecond = 500;

    /// <summary>A look at the clock costs far more than a pause, so a wait takes so many pauses, and looks once in so many waits.</summary>
    private const int Pauses = 4,
        SpinsPerLook = 128;

    private readonly long _end = Stopwatch.GetTimestamp() + Stopwatch.Frequency / WaitsPerSecond;
    private int _spins;

    /// <summary>Waits a moment, now and then letting any other thread have the core. False once the time is up.</summary>
    [MethodImpl(Jit.Hot)]
    public bool Spin()
    {
        Thread.SpinWait(Pauses);
        if (++_spins % SpinsPerLook != 0)
            return true;
        Thread.Yield();
        return Stopwatch.GetTimestamp() < _end;
    }
}
