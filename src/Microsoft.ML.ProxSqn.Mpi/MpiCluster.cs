using Microsoft.ML.Trainers.ProxSqn.Clusters;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The processes that <c>mpiexec</c> or <c>srun</c> started. Give it to <see cref="ProxSqnOptionsBase.Cluster"/> on every rank, and
/// dispose of it before the program ends. Without a launcher it is a cluster of one.
/// </summary>
public sealed class MpiCluster : IAllReduce, ICoreBinding, IDisposable
{
    private static int _isOpen;

    private readonly MpiLibrary _library;
    private readonly MpiLauncher? _launcher;

    /// <summary>Null if other code started MPI, and so will end it.</summary>
    private readonly MpiThread? _thread;
    private nint _communicator;
    private int _isBusy;
    private bool _isDisposed;

    private MpiCluster(MpiLibrary library, MpiLauncher? launcher) =>
        (_library, _launcher, _thread) = (library, launcher, library.IsInitialized ? null : new MpiThread());

    /// <inheritdoc/>
    public int Rank { get; private set; }

    /// <inheritdoc/>
    public int Size { get; private set; }

    string? ICoreBinding.BindingWarning =>
        _launcher is not null && CoreAffinity.IsOneCoreOfSeveral(CoreAffinity.ReadIfPossible)
            ? $"The launcher has bound rank {Rank} to one core, so its fit uses no other. For more, start the job with "
                + "'mpiexec --bind-to none' or 'srun --cpus-per-task=N'. If one core a rank is meant, set NumberOfThreads to 1."
            : null;

    /// <summary>
    /// Starts MPI, which a process can do only once, or joins it if other code has started it. Every rank must make this call.
    /// </summary>
    /// <param name="libraryPath">The MPI library. By default it is the one that is running, or else the launcher's.</param>
    /// <exception cref="DllNotFoundException">No MPI library is installed.</exception>
    /// <exception cref="InvalidOperationException">
    /// The library has an unknown binary interface or does not see the processes that the launcher started, MPI has ended, or another
    /// cluster is in use.
    /// </exception>
    public static MpiCluster Initialize(string? libraryPath = null)
    {
        var launcher = MpiLauncher.Detect(Environment.GetEnvironmentVariable);
        var library = MpiSearch.Load(libraryPath, launcher?.Family);
        if (library.IsFinalized || Interlocked.Exchange(ref _isOpen, 1) != 0)
        {
            throw new InvalidOperationException(
                "MPI can be started only once in a process. Keep the first MpiCluster and use it for every fit."
            );
        }

        var cluster = new MpiCluster(library, launcher);
        try
        {
            cluster._thread?.Run(library.Initialize);
            cluster.Call(cluster.Connect);
            return cluster;
        }
        catch
        {
            cluster.Close();
            throw;
        }
    }

    /// <summary>Replaces each value with its sum over all ranks, which has the same bits on each of them.</summary>
    /// <param name="values">This rank's terms, and then the sums.</param>
    /// <exception cref="InvalidOperationException">
    /// Another rank has disposed of its cluster, is in a fit, or gives another number or type of values.
    /// </exception>
    public void Sum(Span<double> values) => SumInStep(values);

    /// <inheritdoc cref="Sum(Span{double})"/>
    public void Sum(Span<long> values) => SumInStep(values);

    /// <summary>
    /// Waits for the other ranks, and ends MPI unless other code started it. A rank that starts a fit or a sum meanwhile gets an error
    /// rather than waiting for this one.
    /// </summary>
    public void Dispose()
    {
        if (_isDisposed)
            return;
        if (!_library.IsFinalized)
        {
            Cluster.Leave(this);
            Call(() => _library.Free(_communicator));
            _thread?.Run(_library.Shutdown);
        }
        Close();
    }

    private void Connect()
    {
        (Rank, Size) = (_library.Rank, _library.Size);
        _launcher?.Check(_library.Name, _library.Family, Size);
        _communicator = _library.DuplicateWorld();
    }

    private void Close()
    {
        _isDisposed = true;
        _thread?.Dispose();
        Volatile.Write(ref _isOpen, 0);
    }

    private void SumInStep<T>(Span<T> values)
        where T : unmanaged
    {
        ObjectDisposedException.ThrowIf(_isDisposed, this);
        if (Interlocked.Exchange(ref _isBusy, 1) != 0)
            throw new InvalidOperationException("Two threads are using the cluster at once. Run its fits one after another.");
        try
        {
            Cluster.BeforeSum<T>(new Bare(this), values.Length);
            SumAtOnce(values);
        }
        finally
        {
            Volatile.Write(ref _isBusy, 0);
        }
    }

    private unsafe void SumAtOnce<T>(Span<T> values)
        where T : unmanaged
    {
        fixed (T* first = values)
        {
            var (address, count) = ((nint)first, values.Length);
            Call(() => _library.Sum(_communicator, Rank, (T*)address, count));
        }
    }

    /// <summary>Makes a call where MPI allows it, or throws. MPI itself would end the job, or corrupt its own state.</summary>
    private void Call(Action call)
    {
        if (_library.IsFinalized)
            throw new InvalidOperationException("Other code has ended MPI. Call MPI_Finalize only after the last fit.");
        if (_thread is not null)
        {
            _thread.Run(call);
            return;
        }
        if (!_library.AllowsThisThread)
        {
            throw new InvalidOperationException(
                "Other code started MPI on another thread, at a thread level that allows no calls from this one. "
                    + "Use the MpiCluster on that thread, or start MPI with MPI_Init_thread and MPI_THREAD_SERIALIZED."
            );
        }
        call();
    }

    /// <summary>Carries the roll call of a sum that has the cluster to itself already.</summary>
    private sealed class Bare(MpiCluster cluster) : IAllReduce
    {
        public int Rank => cluster.Rank;

        public int Size => cluster.Size;

        public void Sum(Span<double> values) => cluster.SumAtOnce(values);

        public void Sum(Span<long> values) => cluster.SumAtOnce(values);
    }
}
