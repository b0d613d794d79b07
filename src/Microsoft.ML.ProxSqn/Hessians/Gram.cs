using System.Numerics;
using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The lower triangle of Σ vvᵀ, for vectors whose first entries are dense and whose others are sparse. The dense parts gather in a
/// panel, which is added by one rank-k update.
/// </summary>
internal sealed unsafe class Gram<T> : IDisposable
    where T : unmanaged, INumberBase<T>
{
    /// <summary>Rows in a panel: a strip of four vectors of each then fills most of a first-level cache.</summary>
    public const int Depth = 128;

    /// <summary>A vector with a smaller factor adds nothing that a float could keep, and would only breed slow subnormal numbers.</summary>
    public const double LeastFactor = 1e-15;

    private readonly Slab _slab,
        _panel;
    private readonly Resources _resources;
    private readonly T* _matrix;
    private readonly int _dense,
        _panelStride;
    private int _filled;

    public Gram(int size, int dense, Resources resources)
    {
        (var arena, _resources) = (resources.Arena, resources);
        (Size, Stride, _dense, _panelStride) = (size, StrideFor(size), dense, StrideFor(dense));
        _slab = arena.Rent((long)(size + RankUpdate.TileRows) * Stride * sizeof(T));
        _panel = arena.RentZeroed((long)Depth * _panelStride * sizeof(T));
        _matrix = (T*)_slab.Bytes;

        // Only the lower triangle and what the kernels spill over it are touched, which spares the memory of the rest.
        for (var i = 0; i < size + RankUpdate.TileRows; i++)
            NativeMemory.Clear(Row(i), (nuint)(Math.Min(i + 32, Stride) * sizeof(T)));
    }

    public int Size { get; }

    public int Stride { get; }

    /// <summary>Where the next vector's dense part goes. What follows it must stay zero.</summary>
    public T* Next => (T*)_panel.Bytes + _filled * _panelStride;

    /// <summary>Room for a tile's spill, in an odd number of cache lines so that a column's entries do not evict each other.</summary>
    public static int StrideFor(int size) => ((size + RankUpdate.TileRows) * sizeof(T) / 64 + 1 | 1) * 64 / sizeof(T);

    [MethodImpl(Jit.Inline)]
    public T* Row(int i) => _matrix + (nint)i * Stride;

    /// <summary>Adds the vector that is at <see cref="Next"/>, followed by factor·values at the rising places. The values are lost.</summary>
    [MethodImpl(Jit.Inline)]
    public void Add(int* places, double* values, int count, double factor)
    {
        if (count > 0)
            SymmetricMatrix.AddSparseOuterProduct(Next, _dense, places, values, count, factor, _matrix, Stride);
        if (++_filled == Depth)
            Flush();
    }

    public void Flush()
    {
        var parts = Math.Min(_resources.Threads, Ranges.Parts(HessianCosts.FloatProduct / 2 * _filled * _dense * _dense));
        _resources.For(parts, part => RankUpdate.AddLower((T*)_panel.Bytes, _filled, _panelStride, _dense, _matrix, Stride, part, parts));
        _filled = 0;
    }

    public void Dispose()
    {
        _slab.Dispose();
        _panel.Dispose();
    }
}
