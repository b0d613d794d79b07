using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// The Hessian of several outputs on sparse rows, for a set that has most classes of its columns. A product takes each non-zero once, for all
/// classes at a time: along the rows to the margins, and down the columns back.
/// </summary>
internal sealed class ClassRowHessian : Hessian
{
    private readonly HessianSample _sample;
    private readonly Problem _problem;
    private readonly ColumnCache _cache;
    private readonly Predictor _direction;
    private readonly Rented<double> _byRow;
    private readonly int[] _ends;
    private ClassColumnHessian? _byColumn;

    public ClassRowHessian(HessianSample sample)
    {
        var set = sample.Set;
        (_sample, _problem, _cache, _direction) = (sample, set.Problem, sample.Rows.ByColumn, new Predictor(set));
        _byRow = _problem.Resources.Arena.Array<double>(sample.Curvatures.Length);
        _cache.Transpose();
        _ends = Array.ConvertAll(_cache.BalancedEnds(), column => set.IndexOf(column, 0) is var place && place < 0 ? ~place : place);

        var (totals, form) = (new LaneSums(_problem.Resources, _problem.Stride), _problem.Loss.RowHessian);
        sample.Measure(
            Lanes,
            [MethodImpl(Jit.Kernel)]
        (chunk, _, _) =>
            {
                var own = RowsOf(_byRow.Span, chunk);
                var curvatures = RowsOf(sample.Curvatures, chunk).AsVectors();
                for (var at = 0; at < curvatures.Length; at++)
                    own.AsVectors()[at] = form.Diagonal(curvatures[at]);
                Weigh(chunk, totals);
            }
        );
        using var total = totals.Total(null);
        SumColumns(total.Span.ToArray(), WithBias = new double[set.Count], Diagonal = new double[set.Count]);
    }

    public override double[] Diagonal { get; }

    public override double[] WithBias { get; }

    public override double Rounding => 1e-10;

    private int Lanes => _sample.Rows.Lanes(_sample.Rows.Totals.PassCost(_problem.Stride), 0);

    public override int Hits(int i) => _cache.Sparse(_sample.Set.Columns[i]).Count;

    public override void Multiply(double[] direction, double[] product, bool[]? wanted = null)
    {
        _direction.MoveTo(direction);
        var totals = new LaneSums(_problem.Resources, _problem.Stride);
        _sample.Rows.Sweep(
            Lanes,
            _problem.Stride,
            [MethodImpl(Jit.Hot)]
        (chunks) =>
            {
                while (chunks.MoveNext())
                {
                    _direction.Multiply(chunks.Rows, _byRow.Span[((int)chunks.FirstRow * _problem.Stride)..]);
                    _problem.Loss.MultiplyByCurvature(RowsOf(_sample.Curvatures, chunks), RowsOf(_byRow.Span, chunks));
                    Weigh(chunks, totals);
                }
            }
        );
        using var total = totals.Total(null);
        SumColumns(total.Span.ToArray(), product, null);
    }

    /// <summary>Single coordinates are moved on the columns, which a proof needs for its biases.</summary>
    public override HessianProduct NewProduct() => (_byColumn ??= new ClassColumnHessian(_sample)).NewProduct();

    public override void Dispose()
    {
        _direction.Dispose();
        _byRow.Dispose();
        _byColumn?.Dispose();
    }

    [MethodImpl(Jit.Inline)]
    private Span<double> RowsOf(Span<double> all, RowChunks chunk) =>
        all.Slice((int)chunk.FirstRow * _problem.Stride, chunk.Count * _problem.Stride);

    /// <summary>Multiplies the chunk's entries by its rows' weights, and adds them up.</summary>
    [MethodImpl(Jit.Kernel)]
    private void Weigh(RowChunks chunk, LaneSums totals)
    {
        Span<Vector512<double>> entries = RowsOf(_byRow.Span, chunk).AsVectors(),
            total = totals[chunk.Lane].AsVectors();
        var at = 0;
        foreach (var weight in _sample.Weights.Slice((int)chunk.FirstRow, chunk.Count))
        {
            for (var k = 0; k < total.Length; k++)
                total[k] += entries[at++] *= weight;
        }
    }

    /// <summary>Each coordinate's centered and scaled column times its class's entries, and the same for its square if that is asked for.</summary>
    private void SumColumns(double[] totals, double[] result, double[]? ofSquares)
    {
        var (set, stride) = (_sample.Set, _problem.Stride);
        var ofBiases = totals.AsSpan(0, _problem.Loss.Outputs);
        ofBiases.CopyTo(result.AsSpan(^ofBiases.Length));
        if (ofSquares is not null)
            ofBiases.CopyTo(ofSquares.AsSpan(^ofBiases.Length));
        _problem.Resources.ForRanges(
            _ends,
            [MethodImpl(Jit.Hot)]
        (_, first, end) =>
            {
                Span<double> sums = new double[stride],
                    squares = new double[stride],
                    byRow = _byRow.Span;
                for (var i = first; i < end;)
                {
                    var column = set.Columns[i];
                    double center = _problem.Centers[column],
                        inverseScale = _problem.InverseScales[column];
                    ClassProducts.SumColumn(_cache.Sparse(column), byRow, stride, sums);
                    if (ofSquares is not null)
                        ClassProducts.SumColumn(_cache.Sparse(column), byRow, stride, squares, squared: true);
                    for (; set.Columns[i] == column; i++)
                    {
                        var k = set.Outputs[i];
                        result[i] = (sums[k] - center * totals[k]) * inverseScale;
                        if (ofSquares is not null)
                            ofSquares[i] =
                                Math.Max(0, squares[k] - center * (2 * sums[k] - center * totals[k])) * inverseScale * inverseScale;
                    }
                }
            }
        );
    }
}
