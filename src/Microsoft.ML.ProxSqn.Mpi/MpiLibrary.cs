using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The six MPI functions that are needed. MPICH's handles are fixed integers and Open MPI's are addresses of exported objects;
/// both travel in a register, so one set of signatures serves both. MPI ends the whole job on an error of its own.
/// </summary>
internal sealed unsafe class MpiLibrary
{
    private const int ThreadSerialized = 2;
    private static readonly string[] OpenMpi = ["libmpi.so.40", "libmpi.40.dylib"],
        Mpich = ["libmpich.so.12", "libmpi.so.12", "libmpi.12.dylib"];

    private readonly nint _handle,
        _world,
        _double,
        _long,
        _sum,
        _inPlace;
    private readonly delegate* unmanaged<nint, void*, int, nint, nint, nint, nint*, int> _startAllReduce;
    private readonly delegate* unmanaged<nint*, int*, void*, int> _test;

    public MpiLibrary(string? path)
    {
        // UCX, which both may load, would otherwise take the signals that .NET turns into exceptions.
        if (NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "setenv", out var setenv))
        {
            fixed (
                byte* name = "UCX_ERROR_SIGNALS\0"u8,
                    empty = "\0"u8
            )
                ((delegate* unmanaged<byte*, byte*, int, int>)setenv)(name, empty, 0);
        }

        _handle = Load(path);
        (_world, _double, _long, _sum, _inPlace) = NativeLibrary.TryGetExport(_handle, "ompi_mpi_comm_world", out var world)
            ? (world, Export("ompi_mpi_double"), Export("ompi_mpi_int64_t"), Export("ompi_mpi_op_sum"), 1)
            : (0x44000000, 0x4c00080b, 0x4c00083a, 0x58000003, -1);
        _startAllReduce = (delegate* unmanaged<nint, void*, int, nint, nint, nint, nint*, int>)Export("MPI_Iallreduce");
        _test = (delegate* unmanaged<nint*, int*, void*, int>)Export("MPI_Test");
    }

    /// <summary>The number of processes that the launcher says it started, if there is a launcher.</summary>
    public static int? LaunchedSize =>
        int.TryParse(
            Environment.GetEnvironmentVariable("OMPI_COMM_WORLD_SIZE") ?? Environment.GetEnvironmentVariable("PMI_SIZE"),
            out var size
        )
            ? size
            : null;

    public (int Rank, int Size) Initialize()
    {
        int provided,
            rank,
            size;
        Check(((delegate* unmanaged<void*, void*, int, int*, int>)Export("MPI_Init_thread"))(null, null, ThreadSerialized, &provided));
        Check(((delegate* unmanaged<nint, int*, int>)Export("MPI_Comm_rank"))(_world, &rank));
        Check(((delegate* unmanaged<nint, int*, int>)Export("MPI_Comm_size"))(_world, &size));
        return (rank, size);
    }

    /// <summary>Sums doubles or longs in place. A blocking all-reduce would spin, and starve ranks that share this core.</summary>
    public void Sum<T>(Span<T> values)
        where T : unmanaged
    {
        fixed (T* first = values)
        {
            nint request = 0;
            var status = stackalloc long[8];
            Check(_startAllReduce(_inPlace, first, values.Length, typeof(T) == typeof(double) ? _double : _long, _sum, _world, &request));
            for (var (done, start) = (0, Stopwatch.GetTimestamp()); ;)
            {
                Check(_test(&request, &done, status));
                if (done != 0)
                    return;

                // Only a roll call waits long, for a rank that is still working. Large sums need every poll to make progress.
                if (values.Length <= 4096 && Stopwatch.GetElapsedTime(start).TotalMilliseconds > 50)
                    Thread.Sleep(1);
                else
                    Thread.Yield();
            }
        }
    }

    public void Shutdown() => Check(((delegate* unmanaged<int>)Export("MPI_Finalize"))());

    /// <summary>The library must be the launcher's own, which shows in the environment.</summary>
    private static nint Load(string? path)
    {
        string[] names =
            path is not null ? [path]
            : Environment.GetEnvironmentVariable("OMPI_COMM_WORLD_SIZE") is not null ? OpenMpi
            : Environment.GetEnvironmentVariable("PMI_SIZE") is not null ? Mpich
            : [.. Mpich, .. OpenMpi];
        foreach (var name in names)
        {
            if (NativeLibrary.TryLoad(name, out var handle))
                return handle;
        }
        throw new DllNotFoundException(
            $"No MPI library was found (tried {string.Join(", ", names)}). Install MPICH or Open MPI, for example with 'apt-get install mpich', "
                + "or pass the library's path to MpiCluster.Initialize."
        );
    }

    private static void Check(int code)
    {
        if (code != 0)
            throw new InvalidOperationException($"MPI failed with error code {code}.");
    }

    private nint Export(string name) => NativeLibrary.GetExport(_handle, name);
}
