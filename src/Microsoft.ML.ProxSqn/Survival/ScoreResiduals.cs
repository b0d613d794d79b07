using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Survival;

/// <summary>
/// Each row's own part in the gradient, as robust standard errors need it: its slope times its features, with each term measured from its
/// risk set's mean. Those means take three vectors for each event time, so the steps are taken in stretches that fit in memory.
/// </summary>
internal sealed unsafe class ScoreResiduals : IDisposable
{
    private readonly WorkingSet _set;
    private readonly RiskSums _sums;
    private readonly Projection _projection;
    private readonly ProjectedRow _row;
    private readonly Rented<int> _stepOfPlace;
    private readonly Rented<double> _table;
    private readonly int _width,
        _length;

    public ScoreResiduals(WorkingSet set, double[] point)
    {
        var resources = set.Problem.Resources;
        (_set, _sums, _projection) = (set, RiskSums.At(set, point, set.Problem.Source), new Projection(set, allCommon: true));
        var steps = _sums.Timeline.Steps;
        (_row, _width) = (new ProjectedRow(_projection, resources.Arena), _projection.Count);
        _length = (int)Math.Clamp(Math.Min(resources.WorkingMemory / 32, int.MaxValue) / (3L * _width), 1, steps.Length);
        (_table, _stepOfPlace) = (resources.Arena.Array<double>(3L * _width * _length), resources.Arena.Array<int>(_sums.Timeline.Rows));
        for (var s = 0; s < steps.Length; s++)
            _stepOfPlace.Span[steps[s].First..steps[s].End].Fill(s);
    }

    /// <summary>Takes a row of a chunk, with its residuals on the working set.</summary>
    public delegate void Sink(RowChunks chunk, int row, ReadOnlySpan<double> residuals);

    private delegate void RowWork(RowChunks chunk, int row, int place, int entry);

    /// <summary>Hands over every row's, in no particular order.</summary>
    public void Visit(Sink sink)
    {
        // Risk sets grow with the steps and hazards against them, so a first round notes where each stretch starts.
        List<double[]> starts = [new double[_width]];
        for (var first = 0; first < _sums.Timeline.Steps.Length - _length; first += _length)
            starts.Add(SumRisks(first, starts[^1]));
        double[] hazards = new double[_width],
            residuals = new double[_width];
        for (var stretch = starts.Count - 1; stretch >= 0; stretch--)
        {
            SumRisks(stretch * _length, starts[stretch]);
            SumHazards(stretch * _length, hazards);
            Sweep(
                stretch * _length,
                [MethodImpl(Jit.Hot)]
            (chunk, row, place, entry) =>
                {
                    var events = chunk.Labels[row] > 0 ? 1 : 0;
                    Span<double> met = Part(entry, events),
                        mean = Part(entry, 2);
                    var (slope, risk) = (_sums.Expected[place] - events, _sums.Risks[place]);
                    for (var i = 0; i < residuals.Length; i++)
                    {
                        var slot = _projection.SlotOf[i];
                        residuals[i] = slope * _row.Common[slot] - risk * met[slot] + events * mean[slot];
                    }
                    sink(chunk, row, residuals);
                }
            );
        }
    }

    public void Dispose()
    {
        _sums.Dispose();
        _projection.Dispose();
        _row.Dispose();
        _stepOfPlace.Dispose();
        _table.Dispose();
    }

    private Span<double> Part(int entry, int part) => _table.Span.Slice((3 * entry + part) * _width, _width);

    private int LengthFrom(int first) => Math.Min(_length, _sums.Timeline.Steps.Length - first);

    /// <summary>Projects each row of a stretch.</summary>
    private void Sweep(int first, RowWork work) =>
        _set.Problem.Source.Sweep(
            1,
            1,
            [MethodImpl(Jit.Hot)]
    (chunk) =>
            {
                while (chunk.MoveNext())
                {
                    for (var i = 0; i < chunk.Count; i++)
                    {
                        var place = Timeline.PlaceOf(_sums.Timeline.Places, chunk.Labels[i]);
                        if (_stepOfPlace.Span[place] - first is var entry && (uint)entry >= _length)
                            continue;
                        _projection.Project(chunk.Rows, i, _row);
                        work(chunk, i, place, entry);
                    }
                }
            }
        );

    /// <summary>Gives each step Σω·eᶻ·x over the rest of its risk set, and over its events. Returns their sum for the last.</summary>
    [MethodImpl(Jit.Hot)]
    private double[] SumRisks(int first, double[] start)
    {
        _table.Span.Clear();
        Sweep(
            first,
            (chunk, row, place, entry) =>
                Vectors.AddScaled(
                    chunk.Weights[row] * _sums.Risks[place],
                    new ReadOnlySpan<double>(_row.Common, _width),
                    Part(entry, chunk.Labels[row] > 0 ? 1 : 0)
                )
        );
        double[] set = [.. start];
        for (var entry = 0; entry < LengthFrom(first); entry++)
        {
            Vectors.AddScaled(_sums.Carry(first + entry), set, Part(entry, 0));
            Part(entry, 0).CopyTo(set);
            Vectors.AddScaled(1, Part(entry, 1), set);
        }
        return set;
    }

    /// <summary>Turns those into Σ hazard·mean so far, as a censored row and as an event meets it, and the mean that its events face.</summary>
    [MethodImpl(Jit.Hot)]
    private void SumHazards(int first, double[] earlier)
    {
        for (var entry = LengthFrom(first) - 1; entry >= 0; entry--)
        {
            Span<double> rest = Part(entry, 0),
                ties = Part(entry, 1),
                mean = Part(entry, 2);
            var (count, weight) = RiskSums.EventsOf(_sums.Timeline.Steps[first + entry], _sums.Weights);
            double overSum = 0,
                leftOverSum = 0,
                restSquare = 0,
                mixed = 0,
                tiesSquare = 0,
                carry = _sums.Carry(first + entry);
            for (var gone = 0; gone < count; gone++)
            {
                // The last slot is the bias's, and so holds the sums of ω·eᶻ.
                var left = 1 - _sums.Leaving(count) * gone;
                var inverse = 1 / (rest[^1] + left * ties[^1]);
                var square = weight * inverse * inverse;
                (overSum, leftOverSum) = (overSum + inverse / count, leftOverSum + left * inverse / count);
                (restSquare, mixed, tiesSquare) = (restSquare + square, mixed + left * square, tiesSquare + left * left * square);
            }
            for (var slot = 0; slot < _width; slot++)
            {
                var (a, d) = (rest[slot], ties[slot]);
                (rest[slot], ties[slot]) = (earlier[slot] + restSquare * a + mixed * d, earlier[slot] + mixed * a + tiesSquare * d);
                (mean[slot], earlier[slot]) = (overSum * a + leftOverSum * d, carry * rest[slot]);
            }
        }
    }
}
