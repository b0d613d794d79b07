using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Flaws;

/// <summary>A few values that lie far beyond all others of their column.</summary>
/// <param name="Column">The column, <see cref="Offset"/> or <see cref="Weight"/>. Those after the last are the label's outputs.</param>
/// <param name="Value">The nearest of them.</param>
/// <param name="Rows">How many there are.</param>
/// <param name="Ratio">How many times as far from the mean that one is as any ordinary value.</param>
/// <param name="Mean">The column's mean.</param>
internal sealed record WildValue(int Column, double Value, long Rows, double Ratio, double Mean)
{
    public const int Offset = -1,
        Weight = -2;

    /// <summary>Whether a value of the column is one of them.</summary>
    public bool Includes(double value) => 2 * Math.Abs(value - Mean) > Math.Abs(Value - Mean);
}

/// <summary>
/// Finds wild values by the gap before them. They swell their column's deviation until all other values are well within it, whereas a
/// heavy tail has values at every distance.
/// </summary>
internal sealed class WildValues : IDisposable
{
    public const int BytesPerColumn = 16;

    /// <summary>Values beyond so many deviations are a column's outer ones.</summary>
    private const double Deviations = 2.5;

    /// <summary>Fewer ordinary values than this, zeros aside, do not show what is ordinary.</summary>
    private const int LeastOrdinary = 10;

    /// <summary>The chance of a false alarm in a table whose columns all have tails like x⁻³.</summary>
    private const double FalseAlarms = 0.01;

    private readonly Problem _problem;
    private readonly Rented<Tails>[] _lanes;
    private readonly Rented<(float Mean, float Limit)> _columns;

    [MethodImpl(Jit.Hot)]
    public WildValues(Problem problem, int lanes)
    {
        var (arena, statistics) = (problem.Resources.Arena, problem.Statistics);
        var count = problem.Width + problem.Loss.Labels.Width;
        (_problem, _lanes, _columns) = (problem, new Rented<Tails>[lanes], arena.Array<(float, float)>(count));
        for (var lane = 0; lane < lanes; lane++)
            _lanes[lane] = arena.Zeros<Tails>(count);
        var columns = _columns.Span;
        for (var j = 0; j < problem.Width; j++)
            columns[j] = ((float)statistics.Means[j], (float)(Deviations * Math.Sqrt(statistics.Variances[j])));
        columns[problem.Width..]
            .Fill(
                (
                    (float)statistics.MeanLabel,
                    (float)(Deviations * Math.Sqrt(Math.Max(0, statistics.MeanSquaredLabel - statistics.MeanLabel * statistics.MeanLabel)))
                )
            );
        for (var k = 0; k < statistics.Outputs.Length && !problem.Loss.Labels.AreTags; k++)
            columns[problem.Width + k] = (
                (float)statistics.Outputs[k].Mean,
                (float)(Deviations * Math.Sqrt(statistics.Outputs[k].Variance))
            );
    }

    [MethodImpl(Jit.Hot)]
    public void Add(RowChunks chunk)
    {
        var tails = _lanes[chunk.Lane].Span;
        var columns = _columns.Span;
        for (var i = 0; i < chunk.Count; i++)
        {
            var values = chunk.Rows.Row(i, out var indices);
            var rows = (float)chunk.Inflation[i];
            for (var at = 0; at < values.Length; at++)
            {
                var j = indices[at];
                if (Math.Abs(values[at] - columns[j].Mean) > tails[j].Inner && values[at] != 0)
                    tails[j].Add(values[at], rows, columns[j]);
            }

            for (int j = _problem.Width, at = i * chunk.LabelWidth; j < tails.Length; j++)
                tails[j].Add((float)chunk.Labels[at++], rows, columns[j]);
        }
    }

    [MethodImpl(Jit.Hot)]
    public List<WildValue> Find(Cluster? cluster)
    {
        var tails = _lanes[0].Span;
        foreach (var lane in _lanes.AsSpan(1))
            Merge(lane.Span, tails);
        if (cluster is not null)
        {
            var ranks = cluster.Share(MemoryMarshal.AsBytes(tails));
            tails.Clear();
            foreach (var rank in ranks)
                Merge(MemoryMarshal.Cast<byte, Tails>(rank), tails);
        }

        var (statistics, found, leastRatio) = (
            _problem.Statistics,
            new List<WildValue>(),
            Math.Cbrt(Math.Max(10, _problem.Width) / FalseAlarms)
        );
        for (var j = 0; j < tails.Length; j++)
        {
            var (own, column) = (tails[j], _columns.Span[j]);
            var nonZeros =
                j < _problem.Width ? statistics.NonZeros[j]
                : _problem.Loss.Domain is LabelDomain.Real or LabelDomain.Numbers ? statistics.Rows
                : statistics.PositiveRows;
            var ordinary = nonZeros - own.OuterRows;
            if (ordinary < LeastOrdinary)
                continue;
            if (j < _problem.Width && (float)statistics.Rows - nonZeros is > 0 and var zeros)
                own.Add(0, (float)zeros, column);
            if (own is { OuterRows: > 0, Inner: > 0 } && own.Outer >= leastRatio * own.Inner && MayBeWild(j))
                found.Add(
                    new WildValue(j, own.OuterValue, Math.Max(1, (long)Math.Round(own.OuterRows)), own.Outer / own.Inner, column.Mean)
                );
        }

        found.Sort(static (a, b) => (b.Ratio, a.Column).CompareTo((a.Ratio, b.Column)));
        return found;
    }

    public void Dispose()
    {
        _columns.Dispose();
        foreach (var lane in _lanes)
            lane.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private static void Merge(ReadOnlySpan<Tails> part, Span<Tails> total)
    {
        for (var j = 0; j < total.Length; j++)
        {
            total[j].Inner = Math.Max(total[j].Inner, part[j].Inner);
            if (part[j].OuterRows > 0)
                total[j].AddOuter(part[j].OuterValue, part[j].Outer, part[j].OuterRows);
        }
    }

    /// <summary>A feature that may move, or a label that is a number.</summary>
    private bool MayBeWild(int column) =>
        column < _problem.Width
            ? _problem.Penalties.LimitsOf(column) is var limits && limits.Lower < limits.Upper
            : _problem.Loss.Domain is LabelDomain.Real or LabelDomain.Numbers or LabelDomain.NonNegative or LabelDomain.Positive;

    /// <summary>One column's largest inner distance from its mean, and its least outer one.</summary>
    private record struct Tails(float Inner, float Outer, float OuterValue, float OuterRows)
    {
        [MethodImpl(Jit.Inline)]
        public void Add(float value, float rows, (float Mean, float Limit) column)
        {
            var distance = Math.Abs(value - column.Mean);
            if (distance > column.Limit)
                AddOuter(value, distance, rows);
            else if (distance > Inner)
                Inner = distance;
        }

        [MethodImpl(Jit.Inline)]
        public void AddOuter(float value, float distance, float rows)
        {
            if (OuterRows == 0 || distance < Outer)
                (Outer, OuterValue) = (distance, value);
            OuterRows += rows;
        }
    }
}
