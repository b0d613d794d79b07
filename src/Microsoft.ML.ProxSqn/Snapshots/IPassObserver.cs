using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>Sees the rows that a snapshot's pass goes over, so that drawing samples needs no pass of its own.</summary>
internal interface IPassObserver : IDisposable
{
    /// <summary>Begins a pass with this many lanes.</summary>
    void Begin(int lanes);

    /// <summary>Sees a chunk, with the trace of each row's Hessian in its margins. Lanes may call at once.</summary>
    void Observe(RowChunks chunk, ReadOnlySpan<double> traces);

    /// <summary>Ends a lane's run of chunks.</summary>
    void Flush(int lane);

    /// <summary>Ends the pass, on the thread that began it.</summary>
    void Finish();
}
