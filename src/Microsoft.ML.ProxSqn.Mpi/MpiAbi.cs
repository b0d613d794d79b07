using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// The constants of one binary interface. MPICH's handles are fixed integers, Open MPI's are addresses of exported objects, and those
/// of MPI 5's standard ABI are fixed pointers. All travel in a register, so one set of signatures serves them.
/// </summary>
/// <param name="Family">Null for the standard ABI, which either family may implement.</param>
/// <param name="World">MPI_COMM_WORLD.</param>
/// <param name="Doubles">MPI_DOUBLE.</param>
/// <param name="Longs">A type of 64-bit integers.</param>
/// <param name="Sum">MPI_SUM.</param>
/// <param name="InPlace">MPI_IN_PLACE.</param>
/// <param name="ThreadSerialized">MPI_THREAD_SERIALIZED, the least level at which any thread may call MPI.</param>
internal sealed record MpiAbi(MpiFamily? Family, nint World, nint Doubles, nint Longs, nint Sum, nint InPlace, int ThreadSerialized)
{
    /// <summary>MS-MPI shares these. The two number MPI_INT64_T differently, so longs go as MPI_LONG_LONG.</summary>
    private static readonly MpiAbi Mpich = new(MpiFamily.Mpich, 0x44000000, 0x4c00080b, 0x4c000809, 0x58000003, -1, 2);

    private static readonly MpiAbi Standard = new(null, 0x101, 0x214, 0x258, 0x21, 1, 2048);

    /// <summary>The library's interface, or null for a draft of the standard ABI or a later version, whose constants are unknown.</summary>
    public static MpiAbi? Of(string name, nint library)
    {
        // A library of MPI 5 with an interface of its own has this function too, and answers −1.
        var version = MajorVersion(library, "MPI_Abi_get_version");
        if (version >= 0 || Path.GetFileName(name).Contains("mpi_abi", StringComparison.OrdinalIgnoreCase))
            return version == 1 && MajorVersion(library, "MPI_Get_version") >= 5 ? Standard : null;
        return NativeLibrary.TryGetExport(library, "ompi_mpi_comm_world", out var world)
            ? new MpiAbi(MpiFamily.OpenMpi, world, Export("ompi_mpi_double"), Export("ompi_mpi_int64_t"), Export("ompi_mpi_op_sum"), 1, 2)
            : Mpich;

        nint Export(string symbol) => NativeLibrary.GetExport(library, symbol);
    }

    /// <summary>−1 if there is no such function. Versions may be asked for before MPI has started.</summary>
    private static unsafe int MajorVersion(nint library, string function)
    {
        int major = -1,
            minor;
        if (NativeLibrary.TryGetExport(library, function, out var ask))
            ((delegate* unmanaged<int*, int*, int>)ask)(&major, &minor);
        return major;
    }
}
