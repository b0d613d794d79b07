using System.Numerics;

namespace Microsoft.ML.Trainers.ProxSqn.Memory;

/// <summary>
/// Keeps returned memory for a moment, because the first touch of fresh memory costs more than many passes over it. What is not
/// asked for again soon goes back to the system.
/// </summary>
/// <param name="mostBytes">The most that may be rented at once.</param>
internal sealed class SlabPool(Func<long> mostBytes)
{
    /// <summary>Long enough to reach the next fit of a sweep, and short enough that a host soon has its memory back.</summary>
    public const int IdleMilliseconds = 2000;

    /// <summary>The pool grows only while its free memory is at most this, plus a share of what is rented.</summary>
    public const long SpareBytes = 4 << 20;

    /// <summary>A quarter covers the buffers that the phases of a stage take in turn.</summary>
    private const int RentedPerSpare = 4;

    private const int ClassesPerDoubling = 8;
    private const int LeastBytes = 256;

    /// <summary>How many of a size's latest allocations are searched for one of this thread's.</summary>
    private const int HomeSearch = 8;

    private readonly object _gate = new();

    // Both are in order of return.
    private readonly LinkedList<Allocation> _free = [];
    private readonly LinkedList<Allocation>?[] _freeBySize = new LinkedList<Allocation>?[64 * ClassesPerDoubling];
    private long _rentedBytes,
        _mostBytes;
    private bool _isWatched;

    /// <summary>The pool of all fits. It keeps to the heap's limit, as in a container the system ends a process that takes too much.</summary>
    public static SlabPool Shared { get; } = new(() => GC.GetGCMemoryInfo().TotalAvailableMemoryBytes);

    public long FreeBytes { get; private set; }

    /// <param name="bytes">The least capacity.</param>
    /// <param name="room">How much new and free memory there may be together.</param>
    public Allocation Take(long bytes, long room)
    {
        // A size that has overflowed must not pass for a small one.
        ArgumentOutOfRangeException.ThrowIfNegative(bytes);
        var size = SizeClass(Math.Max(bytes, LeastBytes), out var capacity);
        lock (_gate)
        {
            var allocation = Reuse(size) ?? Allocate(capacity, room);
            allocation.Home = Environment.CurrentManagedThreadId;
            _rentedBytes += allocation.Capacity;
            return allocation;
        }
    }

    public void Return(Allocation allocation)
    {
        lock (_gate)
        {
            allocation.IdleSince = Environment.TickCount64;
            _free.AddLast(allocation.InPool);
            (_freeBySize[SizeClass(allocation.Capacity, out _)] ??= []).AddLast(allocation.InSizeClass);
            _rentedBytes -= allocation.Capacity;
            FreeBytes += allocation.Capacity;
            if (!_isWatched)
                Watch();
        }
    }

    private static int SizeClass(long bytes, out long capacity)
    {
        var shift = BitOperations.Log2((ulong)bytes) - 3;
        var steps = ((bytes - 1) >> shift) + 1;
        capacity = checked(steps * (1L << shift));
        return shift * ClassesPerDoubling + (int)steps;
    }

    /// <summary>The smallest that is large enough and wastes no more than a third of itself, by choice one of this thread's.</summary>
    private Allocation? Reuse(int size)
    {
        for (var larger = size; larger <= size + ClassesPerDoubling / 2; larger++)
        {
            if (_freeBySize[larger]?.Last is not { } latest)
                continue;
            var node = latest;
            for (var tried = 0; tried < HomeSearch && node is not null; tried++, node = node.Previous)
            {
                if (node.Value.Home == Environment.CurrentManagedThreadId)
                    return Remove(node.Value);
            }
            return Remove(latest.Value);
        }
        return null;
    }

    /// <summary>
    /// New memory takes the place of as much free memory of the wrong sizes. Freeing more would not lower the peak, and would take
    /// from a fit that has just begun the blocks that the last one left.
    /// </summary>
    private Allocation Allocate(long capacity, long room)
    {
        if (capacity > _mostBytes - _rentedBytes && capacity > (_mostBytes = mostBytes()) - _rentedBytes)
        {
            throw new InsufficientMemoryException(
                $"The fits in this process need more than the {_mostBytes >> 20:N0} MB that it may use. "
                    + "Lower MaximumMemoryInBytes, run fewer fits at once, or give the process more memory."
            );
        }
        var spare = Math.Max(FreeBytes - capacity, SpareBytes + _rentedBytes / RentedPerSpare);
        spare = Math.Min(spare, Math.Min(room, _mostBytes - _rentedBytes) - capacity);
        var before = FreeBytes;
        while (FreeBytes > spare && _free.First is { } oldest)
            Remove(oldest.Value).Free();
        if (before - FreeBytes > SpareBytes)
            Allocation.TrimHeap();
        return new Allocation(capacity);
    }

    private Allocation Remove(Allocation allocation)
    {
        _free.Remove(allocation.InPool);
        allocation.InSizeClass.List!.Remove(allocation.InSizeClass);
        FreeBytes -= allocation.Capacity;
        return allocation;
    }

    /// <summary>A thread of its own is on time even when the host's thread pool is busy. It ends when the pool is empty.</summary>
    private void Watch()
    {
        new Thread(ReleaseIdle) { IsBackground = true, Name = "ProxSqn memory" }.UnsafeStart();
        _isWatched = true;
    }

    private void ReleaseIdle()
    {
        for (var isWatching = true; isWatching;)
        {
            Thread.Sleep(IdleMilliseconds / 2);
            var released = 0L;
            for (; TakeIdle(out isWatching) is { } idle; released += idle.Capacity)
                idle.Free();
            if (released > SpareBytes || !isWatching)
                Allocation.TrimHeap();
        }
    }

    private Allocation? TakeIdle(out bool isWatching)
    {
        lock (_gate)
        {
            isWatching = _isWatched = _free.Count > 0;
            return _free.First?.Value is { } oldest && Environment.TickCount64 - oldest.IdleSince >= IdleMilliseconds
                ? Remove(oldest)
                : null;
        }
    }
}
