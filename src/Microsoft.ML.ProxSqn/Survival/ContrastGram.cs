using System.Numerics;
using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>
/// The matrix of <see cref="Contrasts"/> on a working set. They need the rows in order of time, so each sweep over the rows collects as long
/// a stretch of that order as memory allows. Values are copied as they are stored, as no contrast sees a center.
/// </summary>
internal sealed unsafe class ContrastGram : IDisposable
{
    /// <summary>Where a sweep is cheap, a larger stretch costs more in fresh memory than it saves.</summary>
    private const long UsualBytes = 32 << 20;

    private readonly WorkingSet _set;
    private readonly Contrasts _contrasts;
    private readonly Rented<int> _indexOfPlace,
        _slotOfColumn;
    private readonly Slab _stretch,
        _vectors;
    private readonly int _stride,
        _length;

    private ContrastGram(WorkingSet set, Contrasts contrasts)
    {
        var (rows, arena) = (contrasts.Rows, contrasts.Rows.Resources.Arena);
        (_set, _contrasts, _stride) = (set, contrasts, Simd.RoundUp(set.Count));
        var bytes = Math.Min(rows.Resources.WorkingMemory / 4, rows.Policy.HasRandomAccess ? UsualBytes : long.MaxValue);
        _length = (int)Math.Max(1, Math.Min(contrasts.All.Length, bytes / (4L * _stride)));
        (_stretch, _vectors) = (arena.Rent(4L * _stride * _length), arena.RentZeroed(5L * sizeof(double) * _stride));
        (_indexOfPlace, _slotOfColumn) = (arena.Array<int>(contrasts.Sums.Timeline.Rows), arena.Array<int>(rows.Width));
        Index();
    }

    private double* InverseScales => _vectors.Doubles;

    private double* Hits => _vectors.Doubles + _stride;

    /// <summary>Both triangles of the mean loss's Hessian, in the set's own order, and the rows that had each coordinate's column.</summary>
    public static (Gram<T> Matrix, int[] Hits) Of<T>(WorkingSet set, Contrasts contrasts)
        where T : unmanaged, INumberBase<T>
    {
        using var own = new ContrastGram(set, contrasts);
        var (rows, gram, hits) = (contrasts.Rows, new Gram<T>(set.Count, set.Count, set.Problem.Resources), new int[set.Count]);
        for (var first = 0; first < contrasts.All.Length; first += own._length)
        {
            rows.Sweep(rows.Lanes(rows.Totals.PassCost(1) + (double)own._length * own._stride, 0), 1, chunks => own.Collect(chunks, first));
            own.Add(first, gram, 1 / set.Problem.Statistics.TotalWeight);
        }
        gram.Flush();
        SymmetricMatrix.Mirror(gram.Row(0), gram.Size, gram.Stride, 0, 1);
        for (var i = 0; i < hits.Length; i++)
            hits[i] = (int)own.Hits[i];
        return (gram, hits);
    }

    public void Dispose()
    {
        _indexOfPlace.Dispose();
        _slotOfColumn.Dispose();
        _stretch.Dispose();
        _vectors.Dispose();
    }

    /// <summary>Columns outside the set go to the bias's slot, whose scale stays 0.</summary>
    [MethodImpl(Jit.Hot)]
    private void Index()
    {
        Span<int> indices = _indexOfPlace.Span,
            slots = _slotOfColumn.Span;
        var all = _contrasts.All;
        indices.Fill(-1);
        for (var j = 0; j < all.Length; j++)
        {
            if (all[j].Kind != ContrastKind.TiesWithSet)
                indices[all[j].Place] = j;
        }
        slots.Fill(_set.Count - 1);
        for (var i = 0; i < _set.Count - 1; i++)
            (slots[_set.Columns[i]], InverseScales[i]) = (i, _set.Problem.InverseScales[_set.Columns[i]]);
    }

    [MethodImpl(Jit.Kernel)]
    private void Collect(RowChunks chunk, int first)
    {
        ReadOnlySpan<int> places = _contrasts.Sums.Timeline.Places,
            indices = _indexOfPlace.Span,
            slots = _slotOfColumn.Span,
            columns = _set.Columns.AsSpan(..^1);
        while (chunk.MoveNext())
        {
            var labels = chunk.Labels;
            for (var i = 0; i < labels.Length; i++)
            {
                var index = indices[Timeline.PlaceOf(places, labels[i])] - first;
                if ((uint)index >= _length)
                    continue;
                var target = _stretch.Floats + (long)index * _stride;
                var length = chunk.Rows.Row(i, out var values, out var own);
                for (var slot = chunk.Rows.IsDense ? _stride - Simd.Width : 0; slot < _stride; slot += Simd.Width)
                    Vector256<float>.Zero.Store(target + slot);
                if (length == slots.Length && length == columns.Length)
                    Buffer.MemoryCopy(values, target, 4L * length, 4L * length);
                else if (chunk.Rows.IsDense)
                    for (var slot = 0; slot < columns.Length; slot++)
                        target[slot] = values[columns[slot]];
                else
                    for (var at = 0; at < length; at++)
                        target[slots[own[at]]] = values[at];
            }
        }
    }

    [MethodImpl(Jit.Kernel)]
    private void Add<T>(int first, Gram<T> gram, double perWeight)
        where T : unmanaged, INumberBase<T>
    {
        var all = _contrasts.All[first..];
        var stride = _stride;
        double* inverseScales = InverseScales,
            hits = Hits,
            set = hits + stride,
            ties = set + stride,
            difference = ties + stride;
        for (var j = 0; j < Math.Min(_length, all.Length); j++)
        {
            if (j % Gram<T>.Depth == 0)
                _contrasts.Rows.Resources.ThrowIfCancelled();
            var (kind, _, share, weight) = all[j];
            var row = _stretch.Floats + (long)j * stride;
            var mean = kind == ContrastKind.RowWithTies ? ties : set;
            for (var slot = 0; slot < stride; slot += Simd.Width)
            {
                Vector512<double> own = Vector512.Load(ties + slot),
                    old = Vector512.Load(mean + slot);
                if (kind != ContrastKind.TiesWithSet)
                {
                    own = Simd.LoadDoubles(row + slot);
                    (
                        Vector512.Load(hits + slot) + Vector512.AndNot(Vector512<double>.One, Vector512.Equals(own, Vector512<double>.Zero))
                    ).Store(hits + slot);
                }
                (share == 1 ? own : old + (own - old) * share).Store(mean + slot);
                ((own - old) * Vector512.Load(inverseScales + slot)).Store(difference + slot);
            }
            var factor = Math.Sqrt(weight * perWeight);
            if (factor < Gram<T>.LeastFactor)
                continue;
            SymmetricMatrix.ScaleInto(factor, difference, gram.Next, gram.Size);
            gram.Add(null, null, 0, factor);
        }
    }
}
