using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Memory;

/// <summary>Pinned, uninitialized memory on a cache-line boundary, rented from an <see cref="Arena"/> until it is disposed.</summary>
internal sealed unsafe class Slab : IDisposable
{
    /// <summary>Bytes after the end that kernels may read or scribble on, as they work in whole vectors.</summary>
    public const int Slack = 256;

    private readonly long[] _storage;

    public Slab(long capacity)
    {
        Capacity = capacity;
        _storage = GC.AllocateUninitializedArray<long>(checked((int)((capacity + Slack + 64) / sizeof(long))), pinned: true);
        Bytes = (byte*)(((nuint)Unsafe.AsPointer(ref _storage[0]) + 63) & ~(nuint)63);
    }

    public long Capacity { get; }

    /// <summary>The arena that lent it out, or null while it is free.</summary>
    public Arena? Owner { get; set; }

    /// <summary>Its place in the owner's list.</summary>
    public int Ticket { get; set; }

    /// <summary>The thread that rented it last, in whose cache it may still be.</summary>
    public int Home { get; set; }

    public byte* Bytes { get; }

    public double* Doubles => (double*)Bytes;

    public float* Floats => (float*)Bytes;

    public int* Ints => (int*)Bytes;

    /// <summary>The start of the slab as so many elements. Kernels may use the slack, so it can be part of the span.</summary>
    [MethodImpl(Jit.Inline)]
    public Span<T> AsSpan<T>(int count)
        where T : unmanaged
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThan((long)count * sizeof(T), Capacity + Slack);
        return new Span<T>(Bytes, count);
    }

    public void Dispose() => Owner?.Return(this);
}
