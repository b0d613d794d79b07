using System.Numerics;
using System.Runtime.InteropServices;

namespace Microsoft.ML.Trainers.ProxSqn.Memory;

/// <summary>
/// The large buffers of one fit. It keeps them alive while kernels hold pointers, and frees what is left when the fit ends.
/// Free slabs wait in a shared pool, because the first touch of fresh memory costs more than many passes over it. Between
/// fits the pool is only weakly held, so the garbage collector can take it all back.
/// </summary>
internal sealed unsafe class Arena : IDisposable
{
    private const int ClassesPerDoubling = 8;
    private static readonly WeakReference<Pool?> Shared = new(null);

    private readonly Pool _pool;
    private readonly List<Slab> _rented = [];

    public Arena()
    {
        lock (Shared)
        {
            if (!Shared.TryGetTarget(out var pool))
                Shared.SetTarget(pool = new Pool());
            _pool = pool;
        }
    }

    /// <summary>Once rented and free memory together would pass this, the free memory is let go.</summary>
    public long Limit { get; set; } = long.MaxValue;

    public long RentedBytes { get; private set; }

    public long FreeBytes => _pool.Bytes;

    public Slab Rent(long bytes)
    {
        var size = SizeClass(Math.Max(bytes, 256), out var capacity);
        lock (_pool)
        {
            var slab = _pool.Take(size);
            if (slab is null && RentedBytes + _pool.Bytes + capacity > Limit)
                _pool.Clear();
            slab ??= new Slab(capacity);
            (slab.Owner, slab.Home) = (this, Environment.CurrentManagedThreadId);
            slab.Ticket = _rented.Count;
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
        lock (_pool)
        {
            var last = _rented[^1];
            _rented[last.Ticket = slab.Ticket] = last;
            _rented.RemoveAt(_rented.Count - 1);
            RentedBytes -= slab.Capacity;
            slab.Owner = null;
            _pool.Add(SizeClass(slab.Capacity, out _), slab);
        }
    }

    public void Dispose()
    {
        while (_rented.Count > 0)
            Return(_rented[^1]);
    }

    private static int SizeClass(long bytes, out long capacity)
    {
        var shift = BitOperations.Log2((ulong)bytes) - 3;
        var steps = ((bytes - 1) >> shift) + 1;
        capacity = steps << shift;
        return shift * ClassesPerDoubling + (int)steps;
    }

    private sealed class Pool
    {
        private readonly List<Slab>?[] _free = new List<Slab>?[48 * ClassesPerDoubling];

        public long Bytes { get; private set; }

        /// <summary>
        /// The smallest free slab that is large enough and wastes no more than a third of itself, by choice one of this thread's.
        /// </summary>
        public Slab? Take(int size)
        {
            for (var larger = size; larger <= size + ClassesPerDoubling / 2; larger++)
            {
                if (_free[larger] is not { Count: > 0 } free)
                    continue;
                var (last, pick) = (free.Count - 1, free.Count - 1);
                while (pick >= 0 && pick > last - 8 && free[pick].Home != Environment.CurrentManagedThreadId)
                    pick--;
                if (pick < 0 || pick == last - 8)
                    pick = last;
                var slab = free[pick];
                free.RemoveAt(pick);
                Bytes -= slab.Capacity;
                return slab;
            }
            return null;
        }

        public void Add(int size, Slab slab)
        {
            (_free[size] ??= new List<Slab>()).Add(slab);
            Bytes += slab.Capacity;
        }

        public void Clear()
        {
            Array.Clear(_free);
            Bytes = 0;
        }
    }
}
