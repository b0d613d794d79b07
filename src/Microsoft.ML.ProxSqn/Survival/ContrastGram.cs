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
/// a stretch of that order as memory allows.
/// </summary>
internal sealed unsafe class ContrastGram : IDisposable
{
    /// <summary>Where a sweep is cheap, a larger stretch costs more in fresh memory than it saves.</summary>
    private const long UsualBytes = 32 << 20;

    private readonly Contrasts _contrasts;
    private readonly Projection _projection;
    private readonly Rented<int> _indexOfPlace;
    private readonly Slab _stretch,
        _means;
    private readonly int[]?[] _hits;
    private readonly int _stride,
        _length;

    private ContrastGram(WorkingSet set, Contrasts contrasts)
    {
        var (rows, resources) = (contrasts.Rows, contrasts.Rows.Resources);
        (_contrasts, _projection) = (contrasts, new Projection(set, allCommon: false));
        _stride = Simd.RoundUp(_projection.Count);
        var bytes = Math.Min(resources.WorkingMemory / 4, rows.Policy.HasRandomAccess ? UsualBytes : long.MaxValue);
        _length = (int)Math.Max(1, Math.Min(contrasts.All.Length, bytes / (8L * _stride)));
        (_stretch, _means) = (resources.Arena.Rent(8L * _stride * _length), resources.Arena.RentZeroed(16L * _stride));
        _hits = new int[rows.Lanes(rows.Totals.PassCost(1) + (double)_length * _stride, 0)][];
        _indexOfPlace = resources.Arena.Array<int>(contrasts.Sums.Timeline.Rows);
        Index();
    }

    /// <summary>Both triangles of the mean loss's Hessian, each coordinate's row and column in it, and the rows that had each rare column there.</summary>
    public static (Gram<T> Matrix, int[] Places, int[] Hits) Of<T>(WorkingSet set, Contrasts contrasts)
        where T : unmanaged, INumberBase<T>
    {
        using var own = new ContrastGram(set, contrasts);
        var (resources, size, slots) = (set.Problem.Resources, own._projection.Count, own._projection.SlotOf);
        var gram = new Gram<T>(size, size, resources);
        for (var first = 0; first < contrasts.All.Length; first += own._length)
        {
            contrasts.Rows.Sweep(own._hits.Length, 1, chunks => own.Collect(chunks, first));
            own.Add(first, gram, 1 / set.Problem.Statistics.TotalWeight);
        }
        gram.Flush();
        SymmetricMatrix.Mirror(gram.Row(0), size, gram.Stride, 0, 1);
        var hits = new int[size];
        foreach (var lane in own._hits)
        {
            for (var slot = 0; slot < lane?.Length; slot++)
                hits[slot] += lane[slot];
        }
        return (gram, slots, hits);
    }

    public void Dispose()
    {
        _projection.Dispose();
        _indexOfPlace.Dispose();
        _stretch.Dispose();
        _means.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void Index()
    {
        var indices = _indexOfPlace.Span;
        var all = _contrasts.All;
        indices.Fill(-1);
        for (var j = 0; j < all.Length; j++)
        {
            if (all[j].Kind != ContrastKind.TiesWithSet)
                indices[all[j].Place] = j;
        }
    }

    /// <summary>Rare columns stay uncentered, as no contrast sees a shift.</summary>
    [MethodImpl(Jit.Kernel)]
    private void Collect(RowChunks chunk, int first)
    {
        using var row = new ProjectedRow(_projection, _contrasts.Rows.Resources.Arena);
        ReadOnlySpan<int> places = _contrasts.Sums.Timeline.Places,
            indices = _indexOfPlace.Span;
        var (hits, common) = (_hits[chunk.Lane] ??= new int[_projection.Count], _projection.CommonCount);
        while (chunk.MoveNext())
        {
            var labels = chunk.Labels;
            for (var i = 0; i < labels.Length; i++)
            {
                var index = indices[Timeline.PlaceOf(places, labels[i])] - first;
                if ((uint)index >= _length)
                    continue;
                _projection.Project(chunk.Rows, i, row);
                var target = _stretch.Doubles + (long)index * _stride;
                SymmetricMatrix.ScaleInto(1, row.Common, target, common);
                for (var slot = Simd.RoundUp(common); slot < _stride; slot += Simd.Width)
                    Vector512<double>.Zero.Store(target + slot);
                for (var at = 0; at < row.RareCount; at++)
                {
                    target[row.RareSlots[at]] = row.RareValues[at];
                    hits[row.RareSlots[at]]++;
                }
            }
        }
    }

    [MethodImpl(Jit.Kernel)]
    private void Add<T>(int first, Gram<T> gram, double perWeight)
        where T : unmanaged, INumberBase<T>
    {
        var all = _contrasts.All[first..];
        double* set = _means.Doubles,
            ties = set + _stride;
        for (var j = 0; j < Math.Min(_length, all.Length); j++)
        {
            if (j % Gram<T>.Depth == 0)
                _contrasts.Rows.Resources.ThrowIfCancelled();
            var (kind, _, share, weight) = all[j];
            double* difference = _stretch.Doubles + (long)j * _stride,
                joining = kind == ContrastKind.TiesWithSet ? ties : difference,
                mean = kind == ContrastKind.RowWithTies ? ties : set;
            for (var slot = 0; slot < _stride; slot += Simd.Width)
            {
                Vector512<double> own = Vector512.Load(joining + slot),
                    old = Vector512.Load(mean + slot);
                (share == 1 ? own : old + (own - old) * share).Store(mean + slot);
                (own - old).Store(difference + slot);
            }
            var factor = Math.Sqrt(weight * perWeight);
            if (factor < Gram<T>.LeastFactor)
                continue;
            SymmetricMatrix.ScaleInto(factor, difference, gram.Next, gram.Size);
            gram.Add(null, null, 0, factor);
        }
    }
}
