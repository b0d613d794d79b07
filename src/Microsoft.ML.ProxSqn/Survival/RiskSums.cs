using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>
/// The partial likelihood of some margins, by two running sums over a <see cref="Timeline"/>. A step's m events, of mean weight d, each add
/// d·log(A + (1 − f)·D), where D is their own Σω·eᶻ, A is that of the rest of the risk set, and f is 0/m, 1/m, ... for Efron and 0 for
/// Breslow. Each step measures eᶻ from the largest margin so far, its level, so margins may lie any distance apart.
/// </summary>
internal sealed class RiskSums : IDisposable
{
    private readonly Rented<double> _margins,
        _weights,
        _risks,
        _expected,
        _values,
        _levels,
        _hazards;

    /// <summary>Rows without weight, for the caller to fill in.</summary>
    public RiskSums(CoxLoss loss, Arena arena)
    {
        (Timeline, IsEfron) = (loss.Timeline, loss.Ties == TieMethod.Efron);
        var (rows, steps) = (Simd.RoundUp(Timeline.Rows), Timeline.Steps.Length);
        (_margins, _weights, _risks) = (arena.Zeros<double>(rows), arena.Zeros<double>(rows), arena.Array<double>(rows));
        (_expected, _values) = (arena.Array<double>(rows), arena.Array<double>(rows));
        (_levels, _hazards) = (arena.Array<double>(steps), arena.Array<double>(steps));
        Risks[Timeline.Rows..].Clear();
        Expected[Timeline.Rows..].Fill(1);
    }

    public Timeline Timeline { get; }

    public bool IsEfron { get; }

    /// <summary>z, by place.</summary>
    public Span<double> Margins => _margins.Span;

    /// <summary>ω</summary>
    public Span<double> Weights => _weights.Span;

    /// <summary>eᶻ, at the level of the row's step.</summary>
    public Span<double> Risks => _risks.Span;

    /// <summary>μ: eᶻ times the hazard that the row has met. Its slope is μ, less 1 for an event.</summary>
    public Span<double> Expected => _expected.Span;

    /// <summary>An event's part in the loss, for each unit of its weight.</summary>
    public Span<double> Values => _values.Span;

    /// <summary>The training rows of a source, summed at a point.</summary>
    /// <param name="set">The working set.</param>
    /// <param name="point">The point.</param>
    /// <param name="rows">All rows, or a sample.</param>
    /// <param name="visit">Sees each chunk with its margins, less offsets. Lanes may call at once.</param>
    public static RiskSums At(WorkingSet set, double[] point, RowSource rows, ChunkValues? visit = null)
    {
        var sums = new RiskSums((CoxLoss)set.Problem.Loss, rows.Resources.Arena);
        using var predictor = new Predictor(set, point);
        rows.Sweep(rows.Lanes(rows.Totals.PassCost(1), 0), 1, chunks => sums.Read(chunks, predictor, visit));
        sums.Sum();
        return sums;
    }

    /// <summary>The hazard up to and at a step's time, at its level.</summary>
    public double Hazard(int step) => _hazards.Span[step];

    /// <summary>The logarithm of that hazard for a margin of 0.</summary>
    public double LogHazard(int step) => Math.Log(Hazard(step)) - _levels.Span[step];

    /// <summary>The hazard before a step's time, at its level.</summary>
    public double EarlierHazard(int step) => step + 1 < _hazards.Length ? Hazard(step + 1) * Carry(step + 1) : 0;

    /// <summary>What takes the risks of the steps before to this one's level. It is 0 where a stratum starts.</summary>
    public double Carry(int step) => Carry(Timeline.Steps, _levels.Span, step);

    /// <summary>The number of a step's events that have weight, and their mean weight.</summary>
    [MethodImpl(Jit.Inline)]
    public static (int Count, double MeanWeight) EventsOf(in TimeStep step, ReadOnlySpan<double> weights)
    {
        var (count, total) = (0, 0.0);
        for (var i = step.Events; i < step.End; i++)
            (count, total) = (count + (weights[i] > 0 ? 1 : 0), total + weights[i]);
        return (count, count > 1 ? total / count : total);
    }

    /// <summary>By how much f grows from one of so many tied events to the next.</summary>
    [MethodImpl(Jit.Inline)]
    public double Leaving(int events) => IsEfron && events > 1 ? 1.0 / events : 0;

    /// <summary>Works out the rest from the margins and weights.</summary>
    public void Sum()
    {
        Level();
        Elementary.Exp(Risks, Risks);
        SumRisks();
        Elementary.Log(Expected, Values);
        SumHazards();
    }

    /// <summary>The weighted loss.</summary>
    public double Total() => Vectors.Dot(Weights[..Timeline.Rows], Values);

    public void Dispose()
    {
        foreach (var array in (ReadOnlySpan<Rented<double>>)[_margins, _weights, _risks, _expected, _values, _levels, _hazards])
            array.Dispose();
    }

    [MethodImpl(Jit.Inline)]
    private static double Carry(ReadOnlySpan<TimeStep> steps, ReadOnlySpan<double> levels, int step) =>
        Timeline.StartsStratum(steps, step) ? 0
        : levels[step - 1] == levels[step] ? 1
        : Math.Exp(levels[step - 1] - levels[step]);

    [MethodImpl(Jit.Hot)]
    private void Read(RowChunks chunk, Predictor predictor, ChunkValues? visit)
    {
        Span<double> own = stackalloc double[RowChunks.MostRows + Simd.Width],
            margins = Margins,
            weights = Weights;
        var places = Timeline.Places;
        while (chunk.MoveNext())
        {
            predictor.Multiply(chunk.Rows, own);
            visit?.Invoke(chunk, own);
            Vectors.AddScaled(1, chunk.Offsets, own);
            ReadOnlySpan<double> labels = chunk.Labels,
                given = chunk.Weights;
            for (var i = 0; i < labels.Length; i++)
            {
                var place = Timeline.PlaceOf(places, labels[i]);
                (margins[place], weights[place]) = (own[i], given[i]);
            }
        }
    }

    [MethodImpl(Jit.Hot)]
    private void Level()
    {
        Span<double> margins = Margins,
            weights = Weights,
            risks = Risks,
            levels = _levels.Span;
        var steps = Timeline.Steps;
        double level = 0;
        for (var s = 0; s < steps.Length; s++)
        {
            var (first, end) = (steps[s].First, steps[s].End);
            level = Timeline.StartsStratum(steps, s) ? double.NegativeInfinity : level;
            for (var i = first; i < end; i++)
            {
                if (margins[i] > level && weights[i] > 0)
                    level = margins[i];
            }
            for (var i = first; i < end; i++)
                risks[i] = margins[i] - level;
            levels[s] = level;
        }
    }

    /// <summary>Leaves each event's A + (1 − f)·D in <see cref="Expected"/>.</summary>
    [MethodImpl(Jit.Hot)]
    private void SumRisks()
    {
        Span<double> weights = Weights,
            risks = Risks,
            sums = Expected,
            levels = _levels.Span;
        var steps = Timeline.Steps;
        double rest = 0;
        for (var s = 0; s < steps.Length; s++)
        {
            var (step, tied, count) = (steps[s], 0.0, 0);
            rest *= Carry(steps, levels, s);
            for (var i = step.First; i < step.Events; i++)
                (rest, sums[i]) = (rest + weights[i] * risks[i], 1);
            for (var i = step.Events; i < step.End; i++)
                (tied, count) = (tied + weights[i] * risks[i], count + (weights[i] > 0 ? 1 : 0));
            var leaving = Leaving(count);
            for (int i = step.Events, gone = 0; i < step.End; i++)
                sums[i] = weights[i] > 0 ? rest + (1 - leaving * gone++) * tied : 1;
            rest += tied;
        }
    }

    [MethodImpl(Jit.Hot)]
    private void SumHazards()
    {
        Span<double> margins = Margins,
            weights = Weights,
            risks = Risks,
            expected = Expected,
            values = Values,
            levels = _levels.Span,
            hazards = _hazards.Span;
        var steps = Timeline.Steps;
        double hazard = 0;
        for (var s = steps.Length - 1; s >= 0; s--)
        {
            var step = steps[s];
            var (count, weight) = EventsOf(step, weights);
            double leaving = Leaving(count),
                own = hazard,
                logarithm = 0;
            for (int i = step.Events, gone = 0; i < step.End; i++)
            {
                if (weights[i] == 0)
                    continue;
                var rise = weight / expected[i];
                (hazard, own, logarithm) = (hazard + rise, own + rise * (1 - leaving * gone++), logarithm + values[i]);
            }

            // Weights below 1 could take the loss below 0, on which the duality gap relies. A constant makes up for that.
            logarithm = (count > 1 ? logarithm / count : logarithm) - (weight is > 0 and < 1 ? Math.Log(weight) : 0);
            for (var i = step.First; i < step.Events; i++)
                (expected[i], values[i]) = (weights[i] > 0 ? risks[i] * hazard : 0, 0);
            for (var i = step.Events; i < step.End; i++)
                (expected[i], values[i]) = weights[i] > 0 ? (risks[i] * own, logarithm + (levels[s] - margins[i])) : default;
            hazards[s] = hazard;
            hazard *= Carry(steps, levels, s);
        }
    }
}

/// <summary>Takes a chunk of rows, with a number for each.</summary>
internal delegate void ChunkValues(RowChunks chunk, ReadOnlySpan<double> values);
