using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The MPI functions that are needed. MPICH's handles are fixed integers and Open MPI's are addresses of exported objects;
/// both travel in a register, so one set of signatures serves both. MPI ends the whole job on an error of its own.
/// </summary>
internal sealed unsafe class MpiLibrary
{
    /// <summary>MPI_THREAD_SERIALIZED, the least level at which any thread may call MPI.</summary>
    private const int ThreadSerialized = 2;

    /// <summary>MPICH's handles that MS-MPI shares. The two number MPI_INT64_T differently, so longs go as MPI_LONG_LONG.</summary>
    private const int MpichWorld = 0x44000000,
        MpichDouble = 0x4c00080b,
        MpichLongLong = 0x4c000809,
        MpichSum = 0x58000003;

    /// <summary>Only a roll call waits long, for a rank that is still working. Longer sums need every poll to make progress.</summary>
    private const int LongestRollCall = 4096;

    /// <summary>After this long, a millisecond's sleep between polls adds little to the wait.</summary>
    private const int MillisecondsBeforeSleeping = 50;

    private readonly nint _handle,
        _world,
        _double,
        _long,
        _sum,
        _inPlace;
    private readonly delegate* unmanaged<nint, void*, int, nint, nint, nint, nint*, int> _startAllReduce;
    private readonly delegate* unmanaged<nint*, int*, void*, int> _test;

    private MpiLibrary(string name, nint handle)
    {
        (Name, _handle) = (name, handle);
        (Family, _world, _double, _long, _sum, _inPlace) = NativeLibrary.TryGetExport(_handle, "ompi_mpi_comm_world", out var world)
            ? (MpiFamily.OpenMpi, world, Export("ompi_mpi_double"), Export("ompi_mpi_int64_t"), Export("ompi_mpi_op_sum"), 1)
            : (MpiFamily.Mpich, MpichWorld, MpichDouble, MpichLongLong, MpichSum, -1);
        _startAllReduce = (delegate* unmanaged<nint, void*, int, nint, nint, nint, nint*, int>)Export("MPI_Iallreduce");
        _test = (delegate* unmanaged<nint*, int*, void*, int>)Export("MPI_Test");
    }

    public string Name { get; }

    public MpiFamily Family { get; }

    /// <summary>Whether anyone in this process has started MPI. It stays true after MPI has ended.</summary>
    public bool IsInitialized => Ask("MPI_Initialized") != 0;

    public bool IsFinalized => Ask("MPI_Finalized") != 0;

    /// <summary>Whether the thread level that MPI has granted lets this thread call it.</summary>
    public bool AllowsThisThread => Ask("MPI_Query_thread") >= ThreadSerialized || Ask("MPI_Is_thread_main") != 0;

    public int Rank => AskWorld("MPI_Comm_rank");

    public int Size => AskWorld("MPI_Comm_size");

    /// <summary>Null if there is no such file, or if it is no MPI library.</summary>
    public static MpiLibrary? TryLoad(string name) =>
        NativeLibrary.TryLoad(name, out var handle) && NativeLibrary.TryGetExport(handle, "MPI_Iallreduce", out _)
            ? new MpiLibrary(name, handle)
            : null;

    public void Initialize()
    {
        int granted;
        Check(((delegate* unmanaged<void*, void*, int, int*, int>)Export("MPI_Init_thread"))(null, null, ThreadSerialized, &granted));
    }

    /// <summary>A communicator of all ranks, on which no sum can be mistaken for one of other code in the process.</summary>
    public nint DuplicateWorld()
    {
        nint communicator = 0;
        Check(((delegate* unmanaged<nint, nint*, int>)Export("MPI_Comm_dup"))(_world, &communicator));
        return communicator;
    }

    public void Free(nint communicator) => Check(((delegate* unmanaged<nint*, int>)Export("MPI_Comm_free"))(&communicator));

    /// <summary>Sums doubles or longs in place. A blocking all-reduce would spin, and starve ranks that share this core.</summary>
    public void Sum<T>(nint communicator, T* values, int count)
        where T : unmanaged
    {
        nint request = 0;
        var status = stackalloc long[8];
        Check(_startAllReduce(_inPlace, values, count, typeof(T) == typeof(double) ? _double : _long, _sum, communicator, &request));
        for (var (done, start) = (0, Stopwatch.GetTimestamp()); ;)
        {
            Check(_test(&request, &done, status));
            if (done != 0)
                return;
            if (count <= LongestRollCall && Stopwatch.GetElapsedTime(start).TotalMilliseconds > MillisecondsBeforeSleeping)
                Thread.Sleep(1);
            else
                Thread.Yield();
        }
    }

    public void Shutdown() => Check(((delegate* unmanaged<int>)Export("MPI_Finalize"))());

    private static void Check(int code)
    {
        if (code != 0)
            throw new InvalidOperationException($"MPI failed with error code {code}.");
    }

    private int Ask(string function)
    {
        int answer;
        Check(((delegate* unmanaged<int*, int>)Export(function))(&answer));
        return answer;
    }

    private int AskWorld(string function)
    {
        int answer;
        Check(((delegate* unmanaged<nint, int*, int>)Export(function))(_world, &answer));
        return answer;
    }

    private nint Export(string name) => NativeLibrary.GetExport(_handle, name);
}
