using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>
/// The Hessian on a working set of terms, by counting bits. With classes it is a sum over their pairs, as diag(p) − ppᵀ is Σ pₖpₗ(eₖ − eₗ)(eₖ − eₗ)ᵀ.
/// While the rows' curvatures stay about the same, the next Hessian computes only the entries of its new terms.
/// </summary>
internal sealed class BitHessian : MatrixHessian<float>
{
    /// <summary>With more lines of sparse columns than this, treating them as dense costs more than the bits save.</summary>
    private const int MostStoredLines = 128;

    /// <summary>Counts of more rows could pass the range of an integer.</summary>
    private const int MostRows = 1 << 22;

    /// <summary>The entries are kept until the rows' curvatures have changed by this share.</summary>
    private const double MostDrift = 0.05;

    /// <summary>Rounded or old weights leave errors of a percent or two.</summary>
    private const double RoundedPrecision = 1e-4;

    private readonly WorkingSet _set;
    private readonly RowSource _rows;
    private readonly Gram<float> _matrix;
    private readonly int[] _places,
        _hits;
    private Rented<double>? _curvatures;
    private bool _isExact;

    private BitHessian(HessianSample sample, Gram<float> matrix, int[] places, int[] hits)
        : base(matrix, places, sample.Rows.Resources) =>
        (_set, _rows, _matrix, _places, _hits) = (sample.Set, sample.Rows, matrix, places, hits);

    public override double Precision => _isExact ? base.Precision : RoundedPrecision;

    public override bool IsOfUseToNext => true;

    /// <inheritdoc cref="IOwnHessians.RowCost"/>
    public static double RowCost(int size) => BitGram.PerRowAndEntry * size * size / 2;

    public static bool Suits(TermBasis basis, HessianSample sample) =>
        sample.Height <= MostRows && (sample.Set.Count <= MostStoredLines || sample.Set.Columns[MostStoredLines] >= basis.Book.Width);

    public static unsafe BitHessian Of(TermBasis basis, HessianSample sample, BitHessian? last)
    {
        var (set, problem, resources) = (sample.Set, sample.Set.Problem, sample.Rows.Resources);
        sample.Measure();
        var drift = last?._rows == sample.Rows ? last.Drift(sample) : double.PositiveInfinity;
        last = drift <= MostDrift ? last : null;
        var curvatures = resources.Arena.Array<double>(sample.Curvatures.Length);
        (last is null ? sample.Curvatures : last._curvatures!.Span).CopyTo(curvatures.Span);

        var (matrix, places, hits, isExact) = (
            new Gram<float>(set.Count, 0, resources),
            new int[set.Count],
            new int[set.Count],
            last is null || drift == 0
        );
        var (order, known) = TakeOver(last, set, matrix, places);
        using var columns = new SampleColumns(basis, sample);
        using var weights = resources.Arena.Array<double>(sample.Height);
        for (var one = 0; one < problem.Loss.Outputs; one++)
        {
            for (
                var other = problem.Loss.RowHessian.IsCoupled ? one + 1 : one;
                other < (problem.Loss.RowHessian.IsCoupled ? problem.Loss.Outputs : one + 1);
                other++
            )
            {
                Weigh(sample.Weights, curvatures.Span, problem.Stride, one, other, weights.Span);
                using var rounded = new RoundedWeights(weights.Span, (ulong)(one * problem.Stride + other), resources.Arena);
                using var gram = new BitGram(basis, problem, columns, rounded, Members(set, order, one, other));
                gram.AddTo(matrix, known);
                gram.CountHits(hits);
                isExact &= rounded.IsExact;
            }
        }

        var parts = Ranges.Parts(0.5 * set.Count * set.Count);
        resources.For(parts, part => SymmetricMatrix.Mirror(matrix.Row(0), matrix.Size, matrix.Stride, part, parts));
        return new BitHessian(sample, matrix, places, hits) { _curvatures = curvatures, _isExact = isExact };
    }

    public override int Hits(int i) => _hits[_places[i]];

    public override void Dispose()
    {
        base.Dispose();
        _curvatures?.Dispose();
    }

    /// <summary>Places the coordinates that the last Hessian had first, and copies their entries. Gives the coordinate in each place, and the number of those.</summary>
    [MethodImpl(Jit.Hot)]
    private static unsafe (int[] Order, int Known) TakeOver(BitHessian? last, WorkingSet set, Gram<float> matrix, int[] places)
    {
        var (order, byOldPlace, old, known) = (new int[set.Count], new int[last?._set.Count ?? 0], new int[set.Count], 0);
        for (var i = 0; i < set.Count; i++)
        {
            if ((places[i] = last?._set.IndexOf(set.Columns[i], set.Outputs[i]) ?? -1) >= 0)
                byOldPlace[last!._places[places[i]]] = i + 1;
        }
        for (var place = 0; place < byOldPlace.Length; place++)
        {
            if (byOldPlace[place] > 0)
                (order[known], old[known++]) = (byOldPlace[place] - 1, place);
        }
        for (int i = 0, next = known; i < set.Count; i++)
        {
            if (places[i] < 0)
                order[next++] = i;
        }
        for (var place = 0; place < order.Length; place++)
            places[order[place]] = place;

        for (var row = 0; row < known; row++)
        {
            var from = new ReadOnlySpan<float>(last!._matrix.Row(old[row]), last._matrix.Size);
            var to = new Span<float>(matrix.Row(row), row + 1);
            for (var column = 0; column < to.Length; column++)
                to[column] = from[old[column]];
        }
        return (order, known);
    }

    [MethodImpl(Jit.Hot)]
    private static List<Member> Members(WorkingSet set, int[] order, int one, int other)
    {
        var members = new List<Member>();
        for (var place = 0; place < order.Length; place++)
        {
            if (set.Outputs[order[place]] is var output && (output == one || output == other))
                members.Add(new Member(set.Columns[order[place]], place, output == one ? 1 : -1));
        }
        return members;
    }

    [MethodImpl(Jit.Hot)]
    private static void Weigh(
        ReadOnlySpan<double> rows,
        ReadOnlySpan<double> curvatures,
        int stride,
        int one,
        int other,
        Span<double> weights
    )
    {
        for (var i = 0; i < weights.Length; i++)
            weights[i] = rows[i] > 0 ? rows[i] * curvatures[i * stride + one] * (other == one ? 1 : curvatures[i * stride + other]) : 0;
    }

    /// <summary>By what share the rows' weights in a Hessian have changed since this one's were taken.</summary>
    [MethodImpl(Jit.Hot)]
    private double Drift(HessianSample sample)
    {
        double change = 0,
            total = double.Epsilon;
        var (stride, outputs, hessian) = (_set.Problem.Stride, _set.Problem.Loss.Outputs, _set.Problem.Loss.RowHessian);
        ReadOnlySpan<double> before = _curvatures!.Span,
            now = sample.Curvatures,
            weights = sample.Weights;
        for (var i = 0; i < weights.Length; i++)
        {
            for (var at = i * stride; at < i * stride + outputs && weights[i] > 0; at++)
                (change, total) = (change + weights[i] * Math.Abs(now[at] - before[at]), total + weights[i] * hessian.Diagonal(now[at]));
        }
        return change / total;
    }
}
