using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn.Memory;

/// <summary>
/// The native memory behind a <see cref="Slab"/>. The managed heap would give it back to the system only after a blocking
/// collection, which a library should not force on its host.
/// </summary>
internal sealed unsafe class Allocation
{
    private const int CacheLine = 64;

    public Allocation(long capacity)
    {
        Capacity = capacity;
        (InPool, InSizeClass) = (new(this), new(this));
        Bytes = (byte*)NativeMemory.AlignedAlloc(checked((nuint)(capacity + Slab.Slack)), CacheLine);
    }

    public long Capacity { get; }

    public byte* Bytes { get; }

    /// <summary>The thread that rented it last, in whose cache it may still be.</summary>
    public int Home { get; set; }

    /// <summary>When it was last returned, in milliseconds.</summary>
    public long IdleSince { get; set; }

    public LinkedListNode<Allocation> InPool { get; }

    public LinkedListNode<Allocation> InSizeClass { get; }

    /// <summary>Has glibc hand freed pages back to the system, which other allocators do unasked.</summary>
    public static void TrimHeap()
    {
        if (OperatingSystem.IsLinux() && NativeLibrary.TryGetExport(NativeLibrary.GetMainProgramHandle(), "malloc_trim", out var trim))
            ((delegate* unmanaged<nuint, int>)trim)(0);
    }

    public void Free() => NativeMemory.AlignedFree(Bytes);
}
