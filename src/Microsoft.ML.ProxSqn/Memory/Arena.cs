using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn.Memory;

/// <summary>The large buffers of one fit. Whatever is still rented when the fit ends goes back to the pool.</summary>
internal sealed unsafe class Arena(SlabPool pool) : IDisposable
{
    private readonly List<Slab> _rented = [];

    public Arena()
        : this(SlabPool.Shared) { }

    /// <summary>Once rented and free memory together would pass this, free memory is let go.</summary>
    public long Limit { get; set; } = long.MaxValue;

    public long RentedBytes { get; private set; }

    public long FreeBytes => pool.FreeBytes;

    public Slab Rent(long bytes)
    {
        lock (_rented)
        {
            var slab = new Slab(this, pool.Take(bytes, Limit - RentedBytes)) { Ticket = _rented.Count };
            _rented.Add(slab);
            RentedBytes += slab.Capacity;
            return slab;
        }
    }

    /// <summary>A slab of zeros, its slack included.</summary>
    public Slab RentZeroed(long bytes)
    {
        var slab = Rent(bytes);
        NativeMemory.Clear(slab.Bytes, (nuint)(bytes + Slab.Slack));
        return slab;
    }

    /// <summary>Trades a slab for a larger one that starts with the same <paramref name="keptBytes"/>.</summary>
    public Slab Grow(Slab old, long keptBytes, long bytes)
    {
        var slab = Rent(bytes);
        Buffer.MemoryCopy(old.Bytes, slab.Bytes, bytes, keptBytes);
        Return(old);
        return slab;
    }

    public void Return(Slab slab)
    {
        lock (_rented)
        {
            if (slab.Owner != this)
                return;
            var last = _rented[^1];
            _rented[last.Ticket = slab.Ticket] = last;
            _rented.RemoveAt(_rented.Count - 1);
            RentedBytes -= slab.Capacity;
            slab.Owner = null;
            pool.Return(slab.Allocation);
        }
    }

    public void Dispose()
    {
        while (_rented.Count > 0)
            Return(_rented[^1]);
    }
}
