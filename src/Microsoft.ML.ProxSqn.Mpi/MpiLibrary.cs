using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The MPI functions that are needed. MPI ends the whole job on an error of its own.</summary>
internal sealed unsafe class MpiLibrary
{
    /// <summary>The rank that adds doubles for all.</summary>
    private const int Root = 0;

    /// <summary>Only a roll call waits long, for a rank that is still working. Longer sums need every poll to make progress.</summary>
    private const int LongestRollCall = 4096;

    /// <summary>After this long, a millisecond's sleep between polls adds little to the wait.</summary>
    private const int MillisecondsBeforeSleeping = 50;

    private readonly nint _handle;
    private readonly MpiAbi _abi;
    private readonly delegate* unmanaged<nint, void*, int, nint, nint, nint, nint*, int> _startAllReduce;
    private readonly delegate* unmanaged<nint, void*, int, nint, nint, int, nint, nint*, int> _startReduce;
    private readonly delegate* unmanaged<void*, int, nint, int, nint, nint*, int> _startBroadcast;
    private readonly delegate* unmanaged<nint*, int*, void*, int> _test;

    private MpiLibrary(string name, nint handle)
    {
        (Name, _handle) = (name, handle);
        _abi =
            MpiAbi.Of(name, handle)
            ?? throw Refusal("has a draft or an unknown version of MPI's standard ABI, of which only version 1, from MPI 5, is supported");
        _startAllReduce = (delegate* unmanaged<nint, void*, int, nint, nint, nint, nint*, int>)Export("MPI_Iallreduce");
        _startReduce = (delegate* unmanaged<nint, void*, int, nint, nint, int, nint, nint*, int>)Export("MPI_Ireduce");
        _startBroadcast = (delegate* unmanaged<void*, int, nint, int, nint, nint*, int>)Export("MPI_Ibcast");
        _test = (delegate* unmanaged<nint*, int*, void*, int>)Export("MPI_Test");
    }

    public string Name { get; }

    public MpiFamily? Family => _abi.Family;

    /// <summary>Whether anyone in this process has started MPI. It stays true after MPI has ended.</summary>
    public bool IsInitialized => Ask("MPI_Initialized") != 0;

    public bool IsFinalized => Ask("MPI_Finalized") != 0;

    /// <summary>Whether the thread level that MPI has granted lets this thread call it.</summary>
    public bool AllowsThisThread => Ask("MPI_Query_thread") >= _abi.ThreadSerialized || Ask("MPI_Is_thread_main") != 0;

    public int Rank => AskWorld("MPI_Comm_rank");

    public int Size => AskWorld("MPI_Comm_size");

    /// <summary>Null if there is no such file, or if it is no MPI library. Throws if it is one that cannot be driven.</summary>
    public static MpiLibrary? TryLoad(string name) => Open(name) is { } handle ? new MpiLibrary(name, handle) : null;

    /// <summary>Whether this is an MPI library that has been started. That can be asked whatever its binary interface.</summary>
    public static bool IsRunning(string name) => Open(name) is { } handle && Ask(NativeLibrary.GetExport(handle, "MPI_Initialized")) != 0;

    public void Initialize()
    {
        int granted;
        Check(((delegate* unmanaged<void*, void*, int, int*, int>)Export("MPI_Init_thread"))(null, null, _abi.ThreadSerialized, &granted));
    }

    /// <summary>A communicator of all ranks, on which no sum can be mistaken for one of other code in the process.</summary>
    public nint DuplicateWorld()
    {
        nint communicator = 0;
        Check(((delegate* unmanaged<nint, nint*, int>)Export("MPI_Comm_dup"))(_abi.World, &communicator));
        return communicator;
    }

    public void Free(nint communicator) => Check(((delegate* unmanaged<nint*, int>)Export("MPI_Comm_free"))(&communicator));

    /// <summary>
    /// Sums doubles or longs in place, to the same bits on every rank. An all-reduce may add in another order on each rank, which
    /// rounds doubles differently, so one rank gets their sum and hands it to the others.
    /// </summary>
    public void Sum<T>(nint communicator, int rank, T* values, int count)
        where T : unmanaged
    {
        if (count == 0)
            return;
        nint request = 0;
        if (typeof(T) == typeof(double))
        {
            var terms = rank == Root ? _abi.InPlace : (nint)values;
            Check(_startReduce(terms, rank == Root ? values : null, count, _abi.Doubles, _abi.Sum, Root, communicator, &request));
            Wait(request, count);
            Check(_startBroadcast(values, count, _abi.Doubles, Root, communicator, &request));
        }
        else
        {
            Check(_startAllReduce(_abi.InPlace, values, count, _abi.Longs, _abi.Sum, communicator, &request));
        }
        Wait(request, count);
    }

    public void Shutdown() => Check(((delegate* unmanaged<int>)Export("MPI_Finalize"))());

    /// <summary>A blocking call would spin, and starve ranks that share this core.</summary>
    private void Wait(nint request, int count)
    {
        var status = stackalloc long[8];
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

    private static nint? Open(string name) =>
        NativeLibrary.TryLoad(name, out var handle) && NativeLibrary.TryGetExport(handle, "MPI_Iallreduce", out _) ? handle : null;

    private static void Check(int code)
    {
        if (code != 0)
            throw new InvalidOperationException($"MPI failed with error code {code}.");
    }

    private static int Ask(nint function)
    {
        int answer;
        Check(((delegate* unmanaged<int*, int>)function)(&answer));
        return answer;
    }

    private int Ask(string function) => Ask(Export(function));

    private int AskWorld(string function)
    {
        int answer;
        Check(((delegate* unmanaged<nint, int*, int>)Export(function))(_abi.World, &answer));
        return answer;
    }

    private nint Export(string name) =>
        NativeLibrary.TryGetExport(_handle, name, out var address) ? address : throw Refusal($"has no {name}");

    private InvalidOperationException Refusal(string fault) =>
        new($"The MPI library '{Name}' {fault}. Pass the path of MPICH's or Open MPI's own library to MpiCluster.Initialize.");
}
