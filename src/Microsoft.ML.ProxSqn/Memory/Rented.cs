using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Memory;

/// <summary>An array that is rented from an <see cref="Arena"/> until it is disposed.</summary>
internal sealed class Rented<T>(Slab slab, int length) : IDisposable
    where T : unmanaged
{
    public int Length => length;

    public Span<T> Span
    {
        [MethodImpl(Jit.Inline)]
        get => slab.AsSpan<T>(length);
    }

    public void Dispose() => slab.Dispose();
}

/// <summary>Rents typed arrays.</summary>
internal static class Renting
{
    public static Rented<T> Array<T>(this Arena arena, long length)
        where T : unmanaged => new(arena.Rent(length * Unsafe.SizeOf<T>()), checked((int)length));

    public static Rented<T> Zeros<T>(this Arena arena, long length)
        where T : unmanaged => new(arena.RentZeroed(length * Unsafe.SizeOf<T>()), checked((int)length));
}
