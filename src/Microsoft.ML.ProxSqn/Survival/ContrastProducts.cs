using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>
/// The Hessian of <see cref="Contrasts"/>, never formed: a product is two sweeps over the rows and two running sums. It suits a working set too
/// large for a matrix.
/// </summary>
internal sealed class ContrastProducts : Hessian
{
    private readonly WorkingSet _set;
    private readonly Contrasts _contrasts;
    private readonly Predictor _direction;
    private readonly Rented<double> _changes,
        _scratch,
        _slopes;
    private readonly int[] _hits;

    /// <summary>It takes the contrasts over.</summary>
    public ContrastProducts(WorkingSet set, Contrasts contrasts)
    {
        var (arena, rows) = (set.Problem.Resources.Arena, contrasts.Sums.Timeline.Rows);
        (_set, _contrasts, _direction) = (set, contrasts, new Predictor(set));
        (_changes, _scratch, _slopes) = (arena.Array<double>(rows), arena.Array<double>(contrasts.All.Length), arena.Zeros<double>(rows));
        using var projection = new Projection(set, allCommon: false);
        using var sums = contrasts.Rows.Sum(2 * projection.Count, 1, (chunks, lane) => AddSquares(chunks, projection, lane));
        (Diagonal, _hits) = (new double[set.Count], new int[set.Count]);
        for (var i = 0; i < set.Count - 1; i++)
        {
            var own = sums.Span.Slice(2 * projection.SlotOf[i], 2);
            (Diagonal[i], _hits[i]) = (own[0] / set.Problem.Statistics.TotalWeight, (int)own[1]);
        }
    }

    /// <summary>A bound on it: the columns' squares about a fixed center, in place of each risk set's mean.</summary>
    public override double[] Diagonal { get; }

    public override double Rounding => 1e-10;

    public override double ColumnCost => 1;

    public override int Hits(int i) => _hits[i];

    public override void Multiply(double[] direction, double[] product, bool[]? wanted = null)
    {
        var rows = _contrasts.Rows;
        _direction.MoveTo(direction);
        rows.Sweep(rows.Lanes(rows.Totals.PassCost(1), 0), 1, Project);
        _contrasts.Multiply(_changes.Span, _scratch.Span, _slopes.Span);
        using var sums = rows.Sum(_set.Problem.GradientLength, 1, AddColumns);
        _set.Slopes(sums).CopyTo(product, 0);
    }

    public override HessianProduct NewProduct() => new Product(this);

    public override void Dispose()
    {
        _contrasts.Dispose();
        _direction.Dispose();
        _changes.Dispose();
        _scratch.Dispose();
        _slopes.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private unsafe void AddSquares(RowChunks chunk, Projection projection, Span<double> sums)
    {
        using var row = new ProjectedRow(projection, _set.Problem.Resources.Arena);
        var places = _contrasts.Sums.Timeline.Places;
        while (chunk.MoveNext())
        {
            for (var i = 0; i < chunk.Count; i++)
            {
                var weight = chunk.Weights[i] * _contrasts.Sums.Expected[Timeline.PlaceOf(places, chunk.Labels[i])];
                if (weight == 0)
                    continue;
                projection.Project(chunk.Rows, i, row);
                for (var slot = 0; slot < projection.CommonCount; slot++)
                    sums[2 * slot] += weight * row.Common[slot] * row.Common[slot];
                for (var at = 0; at < row.RareCount; at++)
                {
                    sums[2 * row.RareSlots[at]] += weight * row.RareValues[at] * row.RareValues[at];
                    sums[2 * row.RareSlots[at] + 1]++;
                }
            }
        }
    }

    [MethodImpl(Jit.Hot)]
    private void Project(RowChunks chunk)
    {
        Span<double> own = stackalloc double[RowChunks.MostRows + Simd.Width],
            changes = _changes.Span;
        var places = _contrasts.Sums.Timeline.Places;
        while (chunk.MoveNext())
        {
            _direction.Multiply(chunk.Rows, own);
            var labels = chunk.Labels;
            for (var i = 0; i < labels.Length; i++)
                changes[Timeline.PlaceOf(places, labels[i])] = own[i];
        }
    }

    [MethodImpl(Jit.Hot)]
    private void AddColumns(RowChunks chunk, Span<double> sums)
    {
        Span<double> own = stackalloc double[RowChunks.MostRows + Simd.Width],
            slopes = _slopes.Span;
        var places = _contrasts.Sums.Timeline.Places;
        own.Clear();
        while (chunk.MoveNext())
        {
            var labels = chunk.Labels;
            for (var i = 0; i < labels.Length; i++)
                own[i] = slopes[Timeline.PlaceOf(places, labels[i])];
            RowProducts.AddTransposed(chunk.Rows, own, sums);
            sums[chunk.Rows.Width] += Vectors.Sum(own[..labels.Length]);
        }
    }

    /// <summary>Moves gather until a slope is asked for, which then takes a whole product.</summary>
    private sealed class Product(ContrastProducts hessian) : HessianProduct
    {
        private readonly double[] _direction = new double[hessian._set.Count],
            _product = new double[hessian._set.Count];
        private bool _hasMoved;

        public override void Clear()
        {
            Array.Clear(_direction);
            _hasMoved = true;
        }

        public override void Move(int i, double amount) => (_direction[i], _hasMoved) = (_direction[i] + amount, true);

        public override double Slope(int i)
        {
            if (_hasMoved)
                hessian.Multiply(_direction, _product);
            _hasMoved = false;
            return _product[i];
        }

        public override void Dispose() { }
    }
}
