using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Binning;

/// <summary>
/// Which slots become variables, with their bins, and which stay lines. A coded row has each variable's code, then the fractions of
/// those that have one, and then the values of the lines. It is the same on all ranks.
/// </summary>
internal sealed class Codebook
{
    /// <summary>With more numbers or categories than this, as in text, only those that half of the rows have are coded, and those with NaN.</summary>
    private const int Few = 512,
        MostVariables = 4096;

    private const double Common = 0.5;

    /// <summary>The bins come from a sample of about so many rows, and so many values at most.</summary>
    private const double SampledRows = 1 << 15,
        SampledValues = 1 << 22;

    /// <param name="rows">The training rows.</param>
    /// <param name="limitsOf">A slot's limits.</param>
    /// <param name="originOf">A number for the one-hot column that a slot is known to come from, and otherwise −1.</param>
    /// <param name="seed">Decides the sample.</param>
    public Codebook(RowSource rows, Func<int, FeatureLimits> limitsOf, Func<int, int> originOf, ulong seed)
    {
        var (survey, map) = (new SlotSurvey(rows), rows.Columns);
        var used = Enumerable
            .Range(0, rows.Width)
            .Where(column => !survey.IsConstant(column) && limitsOf(map.FeatureOf(column)) is var limits && limits.Lower < limits.Upper)
            .ToList();

        // A monotone indicator must be free to change while the others stay as they are.
        var byKind = used.ToLookup(column => survey[column].IsIndicator && limitsOf(map.FeatureOf(column)) is { Lower: < 0, Upper: > 0 });
        var runs = WorthCoding(OneHotRuns.Find(rows, survey, [.. byKind[true]], column => originOf(map.FeatureOf(column))), survey);
        var numbers = WorthCoding([.. byKind[false].Select(column => new[] { column })], survey).ConvertAll(run => run[0]);
        var variables = new List<Variable>(Binned(rows, survey, numbers, seed));
        foreach (var run in runs)
        {
            int[] levels = [.. run.OrderByDescending(survey.Share).Take(Variable.MostCodes - 1).Order()];
            variables.Add(
                levels is [var only]
                    ? new Ordinal(
                        map.FeatureOf(only),
                        [0, survey.Share(only) > 0.5 ? survey[only].Least : 0, survey[only].Least],
                        hasMissing: false
                    )
                    : new Category(
                        Array.ConvertAll(levels, map.FeatureOf),
                        Array.ConvertAll(levels, column => survey[column].Least),
                        Array.ConvertAll(levels, survey.Share)
                    )
            );
        }

        Variables = [.. variables.OrderBy(variable => SlotsOf(variable)[0])];
        Lines = [.. used.Select(map.FeatureOf).Except(variables.SelectMany(SlotsOf))];
        Bytes = Variables.Length;
        FractionColumns = Array.ConvertAll(Variables, variable => variable is Ordinal { HasFractions: true } ? Bytes++ : -1);
    }

    public Variable[] Variables { get; }

    /// <summary>The slots that keep their values, in rising order.</summary>
    public int[] Lines { get; }

    /// <summary>The column of each variable's fraction, or −1.</summary>
    public int[] FractionColumns { get; }

    /// <summary>The columns of codes and fractions.</summary>
    public int Bytes { get; private set; }

    /// <summary>The columns of a coded row. There is always one, as rows cannot be stored without.</summary>
    public int Width => Math.Max(1, Bytes + Lines.Length);

    /// <summary>The slot of a coded row's column, or −1 if it is not a line.</summary>
    public int SlotOf(int column) => column >= Bytes && column < Bytes + Lines.Length ? Lines[column - Bytes] : -1;

    private static int[] SlotsOf(Variable variable) => variable is Category category ? category.Slots : [((Ordinal)variable).Slot];

    private static List<int[]> WorthCoding(List<int[]> runs, SlotSurvey survey) =>
        runs.Count <= Few
            ? runs
            :
            [
                .. runs.Where(run => run.Sum(survey.Share) >= Common || survey[run[0]].Missing > 0)
                    .OrderByDescending(run => survey[run[0]].Missing > 0)
                    .Take(MostVariables),
            ];

    private static Ordinal[] Binned(RowSource rows, SlotSurvey survey, List<int> columns, ulong seed)
    {
        if (columns.Count == 0)
            return [];
        var (places, own) = (new int[rows.Width], new List<float>());
        for (var place = 0; place < columns.Count; place++)
            places[columns[place]] = place + 1;
        var chance = Math.Min(SampledRows, SampledValues / columns.Count) / survey.Rows;
        rows.Sweep(
            1,
            1,
            chunks =>
            {
                while (chunks.MoveNext())
                    Draw(chunks, places, columns.Count, chance, SplitMix.At(seed, rows.Cluster?.Rank ?? 0), own);
            }
        );
        var sample = rows.Cluster is { } cluster
            ?
            [
                .. cluster
                    .Share(MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(own)))
                    .SelectMany(bytes => MemoryMarshal.Cast<byte, float>(bytes).ToArray()),
            ]
            : own;

        var ordinals = new Ordinal[columns.Count];
        rows.Resources.For(
            columns.Count,
            place =>
            {
                var entry = survey[columns[place]];
                float[] extremes =
                [
                    .. entry.NonZeros > 0 ? [entry.Least, entry.Greatest] : Array.Empty<float>(),
                    .. entry.NonZeros + entry.Missing < survey.Rows ? [0] : Array.Empty<float>(),
                ];
                ordinals[place] = new Ordinal(
                    rows.Columns.FeatureOf(columns[place]),
                    Sorted(sample, place, columns.Count, chance < 1 ? extremes : []),
                    entry.Missing > 0
                );
            }
        );
        return ordinals;
    }

    [MethodImpl(Jit.Hot)]
    private static void Draw(RowChunks chunk, int[] places, int width, double chance, ulong seed, List<float> sample)
    {
        for (var i = 0; i < chunk.Count; i++)
        {
            if (chunk.Weights[i] == 0 || SplitMix.UniformAt(seed, chunk.FirstRow + i) >= chance)
                continue;
            CollectionsMarshal.SetCount(sample, sample.Count + width);
            var drawn = CollectionsMarshal.AsSpan(sample)[^width..];
            drawn.Clear();
            var values = chunk.Rows.Row(i, out var columns);
            for (var at = 0; at < values.Length; at++)
            {
                if (places[columns[at]] is > 0 and var place)
                    drawn[place - 1] = values[at];
            }
        }
    }

    [MethodImpl(Jit.Hot)]
    private static Span<float> Sorted(List<float> sample, int place, int width, float[] more)
    {
        var (values, count) = (new float[sample.Count / width + more.Length], more.Length);
        more.CopyTo(values, 0);
        for (var at = place; at < sample.Count; at += width)
            count += (values[count] = sample[at]) == RowBuffer.Missing ? 0 : 1;
        Array.Sort(values, 0, count);
        return values.AsSpan(0, count);
    }
}
