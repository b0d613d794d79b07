using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Memory;

/// <summary>
/// Uninitialized memory on a cache-line boundary, rented from an <see cref="Arena"/> until it is disposed. Each rental is a new
/// slab, so disposing of one twice cannot take the memory from its next user.
/// </summary>
internal sealed unsafe class Slab(Arena owner, Allocation allocation) : IDisposable
{
    /// <summary>Bytes after the end that kernels may read or scribble on, as they work in whole vectors.</summary>
    public const int Slack = 256;

    public Allocation Allocation { get; } = allocation;

    public long Capacity { get; } = allocation.Capacity;

    /// <summary>The arena that lent it out, or null once it is returned.</summary>
    public Arena? Owner { get; set; } = owner;

    /// <summary>Its place in the owner's list.</summary>
    public int Ticket { get; set; }

    public byte* Bytes { get; } = allocation.Bytes;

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
