using System.Runtime.InteropServices;

/// <summary>Another user of MPI in the same process, which calls the library directly.</summary>
internal sealed unsafe class OtherCode
{
    private static OtherCode? _watcher;

    private readonly nint _library,
        _world,
        _self;

    public OtherCode(string library)
    {
        _library = NativeLibrary.Load(library);
        (_world, _self) = NativeLibrary.TryGetExport(_library, "ompi_mpi_comm_world", out var world)
            ? (world, Export("ompi_mpi_comm_self"))
            : (0x44000000, 0x44000001);
    }

    public bool IsFinalized => Ask("MPI_Finalized");

    public bool WasFinalizedOnMainThread { get; private set; }

    public void Initialize(int threadLevel)
    {
        int granted;
        ((delegate* unmanaged<void*, void*, int, int*, int>)Export("MPI_Init_thread"))(null, null, threadLevel, &granted);
    }

    public void Barrier() => ((delegate* unmanaged<nint, int>)Export("MPI_Barrier"))(_world);

    public void Shutdown() => ((delegate* unmanaged<int>)Export("MPI_Finalize"))();

    /// <summary>MPI_Finalize begins by deleting the attributes of MPI_COMM_SELF, and calls back for each.</summary>
    public void WatchFinalize()
    {
        _watcher = this;
        int key;
        delegate* unmanaged<nint, int, void*, void*, int> onDelete = &OnDelete;

        // The function that copies the attribute is never called, but Open MPI refuses a null one.
        ((delegate* unmanaged<void*, void*, int*, void*, int>)Export("MPI_Comm_create_keyval"))(onDelete, onDelete, &key, null);
        ((delegate* unmanaged<nint, int, void*, int>)Export("MPI_Comm_set_attr"))(_self, key, null);
    }

    [UnmanagedCallersOnly]
    private static int OnDelete(nint communicator, int key, void* value, void* state)
    {
        _watcher!.WasFinalizedOnMainThread = _watcher.Ask("MPI_Is_thread_main");
        return 0;
    }

    private bool Ask(string function)
    {
        int answer;
        ((delegate* unmanaged<int*, int>)Export(function))(&answer);
        return answer != 0;
    }

    private nint Export(string name) => NativeLibrary.GetExport(_library, name);
}
