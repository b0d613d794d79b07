using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>What a <see cref="Contrast"/> compares. There are two running means: that of the risk set, and that of a step's tied events.</summary>
internal enum ContrastKind
{
    RowWithSet,
    RowWithTies,
    TiesWithSet,
}

/// <summary>The difference between something and the running mean that it then joins.</summary>
/// <param name="Kind">What is compared.</param>
/// <param name="Place">The row's place, if it is a row.</param>
/// <param name="Share">Its share in the mean afterwards. At 1 the mean starts anew.</param>
/// <param name="Weight">The difference's weight in the Hessian.</param>
internal readonly record struct Contrast(ContrastKind Kind, int Place, double Share, double Weight);

/// <summary>
/// Cox's Hessian is a sum of the risk sets' covariances. The sets are nested, so by Welford's update it is Σ weight·ccᵀ, with one contrast c
/// for each row: the row less the mean of those that outlast it. Nothing cancels in that form, and it is never indefinite.
/// </summary>
internal sealed class Contrasts : IDisposable
{
    /// <summary>
    /// A risk set's mean takes one row's worth out of its covariance. A sample that loses this share of its events' weight so has thinned
    /// the sets too far, as with matched pairs or margins that all but order the events.
    /// </summary>
    private const double MostLost = 0.15;

    private readonly Rented<Contrast> _all;
    private int _count;
    private double _events,
        _kept;

    public Contrasts(RiskSums sums, RowSource rows)
    {
        (Sums, Rows) = (sums, rows);
        _all = rows.Resources.Arena.Array<Contrast>(rows.Totals.Rows + Math.Min(rows.Totals.Rows / 2, sums.Timeline.Steps.Length));
        Fill();
    }

    /// <summary>The sums that they come from, which they own.</summary>
    public RiskSums Sums { get; }

    public RowSource Rows { get; }

    public ReadOnlySpan<Contrast> All => _all.Span[.._count];

    /// <summary>Those of the sample, taken as a data set of its own, or of all rows if the sample is too thin.</summary>
    public static Contrasts Of(HessianSample sample, bool mayUseAllRows)
    {
        var (problem, own) = (sample.Set.Problem, On(sample.Rows));
        if (!mayUseAllRows || sample.Rows == problem.Source || own._kept > (1 - MostLost) * own._events)
            return own;
        own.Dispose();
        problem.Work.AddHessian(problem.Source.Totals.Rows);
        return On(problem.Source);

        Contrasts On(RowSource rows) => new(RiskSums.At(sample.Set, sample.Point, rows), rows);
    }

    /// <summary>Multiplies changes of the margins, by place, by the Hessian. A row without a contrast is left as it is in the result.</summary>
    [MethodImpl(Jit.Hot)]
    public void Multiply(ReadOnlySpan<double> changes, Span<double> scratch, Span<double> result)
    {
        var all = All;
        double set = 0,
            ties = 0;
        for (var j = 0; j < all.Length; j++)
        {
            var (kind, place, share, weight) = all[j];
            var difference = (kind == ContrastKind.TiesWithSet ? ties : changes[place]) - (kind == ContrastKind.RowWithTies ? ties : set);
            (set, ties) = kind == ContrastKind.RowWithTies ? (set, ties + share * difference) : (set + share * difference, ties);
            scratch[j] = weight * difference;
        }

        // The same steps, transposed.
        set = ties = 0;
        for (var j = all.Length - 1; j >= 0; j--)
        {
            var (kind, place, share, _) = all[j];
            var slope = scratch[j] + share * (kind == ContrastKind.RowWithTies ? ties : set);
            (set, ties) = kind == ContrastKind.RowWithTies ? (set, ties - slope) : (set - slope, ties);
            if (kind == ContrastKind.TiesWithSet)
                ties = slope;
            else
                result[place] = slope;
        }
    }

    public void Dispose()
    {
        _all.Dispose();
        Sums.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void Fill()
    {
        var steps = Sums.Timeline.Steps;
        double set = 0;
        for (var s = 0; s < steps.Length; s++)
        {
            var step = steps[s];
            var (count, weight) = RiskSums.EventsOf(step, Sums.Weights);
            var leaving = Sums.Leaving(count);
            _events += count * weight;
            set = Join(step.First, leaving == 0 ? step.End : step.Events, set * Sums.Carry(s), ContrastKind.RowWithSet);
            if (leaving == 0)
                continue;

            // Efron's risk sets hold only a part of the tied events, so those have a mean of their own.
            var ties = Join(step.Events, step.End, 0, ContrastKind.RowWithTies);
            var between = Sums.EarlierHazard(s) * set * ties / (set + ties);
            for (var gone = 0; gone < count; gone++)
            {
                var left = (1 - leaving * gone) * ties;
                between += weight * set / (set + left) * left / (set + left);
            }
            _all.Span[_count++] = new Contrast(ContrastKind.TiesWithSet, 0, ties / (set + ties), between);
            (set, _kept) = (set + ties, _kept + between);
        }
    }

    /// <summary>Adds rows to a mean of this mass, and gives its new mass.</summary>
    [MethodImpl(Jit.Hot)]
    private double Join(int first, int end, double mass, ContrastKind kind)
    {
        ReadOnlySpan<double> weights = Sums.Weights,
            risks = Sums.Risks,
            expected = Sums.Expected;
        var all = _all.Span;
        for (var i = first; i < end; i++)
        {
            if (weights[i] == 0)
                continue;
            var (before, own) = (mass, weights[i] * risks[i]);
            mass += own;
            var (share, weight) = before == 0 ? (1, 0) : (own / mass, weights[i] * expected[i] * before / mass);
            all[_count++] = new Contrast(kind, i, share, weight);
            _kept += weight;
        }
        return mass;
    }
}
