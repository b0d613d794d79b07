using Microsoft.ML.Trainers.ProxSqn.Clusters;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The processes that <c>mpiexec</c> started. Give it to <see cref="ProxSqnOptionsBase.Cluster"/> on every rank, and dispose of
/// it before the program ends. Without a launcher it is a cluster of one.
/// </summary>
public sealed class MpiCluster : IAllReduce, IDisposable
{
    private static int _wasInitialized;

    private readonly MpiLibrary _library;
    private int _isBusy;
    private bool _isDisposed;

    private MpiCluster(MpiLibrary library) => (_library, (Rank, Size)) = (library, library.Initialize());

    /// <inheritdoc/>
    public int Rank { get; }

    /// <inheritdoc/>
    public int Size { get; }

    /// <summary>Starts MPI, which a process can do only once.</summary>
    /// <param name="libraryPath">The MPI library. By default it is the launcher's: MPICH's or Open MPI's.</param>
    /// <exception cref="DllNotFoundException">No MPI library is installed.</exception>
    public static MpiCluster Initialize(string? libraryPath = null)
    {
        var library = new MpiLibrary(libraryPath);
        if (Interlocked.Exchange(ref _wasInitialized, 1) != 0)
        {
            throw new InvalidOperationException(
                "MPI can be started only once in a process. Keep the first MpiCluster and use it for every fit."
            );
        }

        // Another launcher's library finds no peers, and every rank would quietly fit its own shard alone.
        var cluster = new MpiCluster(library);
        if (MpiLibrary.LaunchedSize is not { } launched || launched == cluster.Size)
            return cluster;
        throw new InvalidOperationException(
            $"mpiexec started {launched} processes, but the MPI library sees {cluster.Size}. Use the library that belongs to that mpiexec."
        );
    }

    /// <inheritdoc/>
    public void Sum(Span<double> values) => SumAlone(values);

    /// <inheritdoc/>
    public void Sum(Span<long> values) => SumAlone(values);

    /// <summary>
    /// Waits for the other ranks and ends MPI. A rank that starts a fit meanwhile gets an error rather than waiting for this one.
    /// </summary>
    public void Dispose()
    {
        if (_isDisposed)
            return;
        Cluster.Leave(this);
        _isDisposed = true;
        _library.Shutdown();
    }

    private void SumAlone<T>(Span<T> values)
        where T : unmanaged
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        if (Interlocked.Exchange(ref _isBusy, 1) != 0)
            throw new InvalidOperationException("Two threads are using the cluster at once. Run its fits one after another.");
        try
        {
            _library.Sum(values);
        }
        finally
        {
            Volatile.Write(ref _isBusy, 0);
        }
    }
}
