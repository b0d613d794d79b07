using System.Numerics;
using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>One lane's share of a Hessian's lower triangle. Rows gather in a panel, which is added by one rank-k update.</summary>
internal abstract unsafe class GramLane<T> : HessianLane
    where T : unmanaged, INumberBase<T>
{
    /// <summary>Rows in a panel: a strip of four vectors of each then fills most of a first-level cache.</summary>
    protected const int Depth = 128;

    /// <summary>A row with less weight adds nothing that a float could keep, and would only breed slow subnormal numbers.</summary>
    protected const double LeastFactor = 1e-15;

    private readonly T* _matrix;

    protected GramLane(int size, Arena arena)
    {
        (Size, Stride) = (size, StrideFor(size));
        Matrix = arena.Rent((long)(size + RankUpdate.TileRows) * Stride * sizeof(T));
        _matrix = (T*)Matrix.Bytes;

        // Only the lower triangle and what the kernels spill over it are touched, which spares the memory of the rest.
        for (var i = 0; i < size + RankUpdate.TileRows; i++)
            NativeMemory.Clear(Row(i), (nuint)(Math.Min(i + 32, Stride) * sizeof(T)));
    }

    public Slab Matrix { get; }

    protected int Size { get; }

    protected int Stride { get; }

    /// <summary>Room for a tile's spill, in an odd number of cache lines so that a column's entries do not evict each other.</summary>
    public static int StrideFor(int size) => ((size + RankUpdate.TileRows) * sizeof(T) / 64 + 1 | 1) * 64 / sizeof(T);

    [MethodImpl(Jit.Inline)]
    public T* Row(int i) => _matrix + (nint)i * Stride;

    /// <summary>Turns this lane's matrix, which by now holds the sum of all lanes, into the Hessian's lower triangle.</summary>
    public virtual void Complete(Resources resources, int parts) { }
}
