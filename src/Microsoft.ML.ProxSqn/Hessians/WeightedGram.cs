using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>Takes a chunk of rows, with each one's weight and its curvatures as the loss lays them out. Lanes may call at once.</summary>
internal delegate void WeightedRows(RowChunks chunk, ReadOnlySpan<double> weights, ReadOnlySpan<double> curvatures);

/// <summary>XᵀDX on a working set, in the solver's coordinates, from one sweep over any rows, on any ranks. It keeps nothing for each row.</summary>
internal sealed unsafe class WeightedGram<T> : IDisposable
    where T : unmanaged, INumberBase<T>
{
    private readonly int[] _slots,
        _hits;

    /// <param name="set">The coordinates.</param>
    /// <param name="rows">The rows.</param>
    /// <param name="work">Roughly the nanoseconds that it takes.</param>
    /// <param name="sweep">Goes over the rows in so many lanes, and hands each chunk on with its part of D.</param>
    /// <param name="pairRates">If given, it is estimated by a <see cref="PairGram{T}"/>.</param>
    public WeightedGram(WorkingSet set, RowSource rows, double work, Action<int, WeightedRows> sweep, double[]? pairRates = null)
    {
        using var projection = new Projection(set, allCommon: pairRates is not null);
        var (resources, layout) = (rows.Resources, set.Problem.Stride == 1 ? null : new ClassLayout(set, projection));

        // Only half of a lane's matrix is cleared and merged.
        var lanes = new GramLane<T>[rows.Lanes(work, (long)set.Count * Gram<T>.StrideFor(set.Count) * sizeof(T) / 2)];
        resources.For(
            lanes.Length,
            lane =>
                lanes[lane] =
                    layout is null ? new ScalarGram<T>(projection, resources)
                    : pairRates is null ? new ClassGram<T>(layout, projection, resources)
                    : new PairGram<T>(layout, projection, pairRates, resources)
        );
        sweep(
            lanes.Length,
            (chunk, weights, curvatures) =>
            {
                resources.ThrowIfCancelled();
                lanes[chunk.Lane].Add(chunk, weights, curvatures);
            }
        );
        resources.For(lanes.Length, lane => lanes[lane].Flush());
        (Matrix, Places, _slots, _hits) = (lanes[0].Gram, layout?.Places ?? projection.SlotOf, projection.SlotOf, lanes[0].Hits);
        Merge(lanes, resources, rows.Cluster);
    }

    /// <summary>Both triangles, in the order of <see cref="Places"/>.</summary>
    public Gram<T> Matrix { get; }

    /// <summary>The row and column of each of the set's coordinates.</summary>
    public int[] Places { get; }

    public double this[int i, int j] => Simd.LoadDouble(Matrix.Row(Places[i]) + Places[j]);

    /// <inheritdoc cref="Hessian.Hits"/>
    public int Hits(int i) => _hits[_slots[i]];

    public void Dispose() => Matrix.Dispose();

    private void Merge(GramLane<T>[] lanes, Resources resources, Cluster? cluster)
    {
        var parts = resources.Lanes(0.5 * Matrix.Size * Matrix.Size, 0);
        resources.For(
            parts,
            part =>
            {
                for (var i = part; i < Matrix.Size; i += parts)
                {
                    for (var lane = 1; lane < lanes.Length; lane++)
                        Vectors.Add(lanes[lane].Gram.Row(i), Matrix.Row(i), i + 1);
                }
            }
        );
        foreach (var lane in lanes.AsSpan(1))
        {
            for (var slot = 0; slot < _hits.Length; slot++)
                _hits[slot] += lane.Hits[slot];
            lane.Gram.Dispose();
        }
        if (cluster is not null)
            SumOverRanks(cluster, resources.Arena);
        lanes[0].Complete(parts);
        resources.For(parts, part => SymmetricMatrix.Mirror(Matrix.Row(0), Matrix.Size, Matrix.Stride, part, parts));
    }

    [MethodImpl(Jit.Hot)]
    private void SumOverRanks(Cluster cluster, Arena arena)
    {
        using var packed = arena.Array<double>(Matrix.Size * (Matrix.Size + 1L) / 2 + _hits.Length);
        var sums = packed.Span;
        for (int i = 0, at = _hits.Length; i < Matrix.Size; i++)
        {
            for (var j = 0; j <= i; j++)
                sums[at++] = Simd.LoadDouble(Matrix.Row(i) + j);
        }
        for (var slot = 0; slot < _hits.Length; slot++)
            sums[slot] = _hits[slot];
        cluster.Sum(sums);
        for (int i = 0, at = _hits.Length; i < Matrix.Size; i++)
        {
            for (var j = 0; j <= i; j++)
                Matrix.Row(i)[j] = Vectors.FromDouble<T>(sums[at++]);
        }
        for (var slot = 0; slot < _hits.Length; slot++)
            _hits[slot] = (int)Math.Min(sums[slot], int.MaxValue - 1);
    }
}
