using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Binning;

/// <summary>Finds the one-hot columns from the rows alone: runs of neighboring indicators of which no row has two.</summary>
internal static class OneHotRuns
{
    /// <summary>If the indicators were independent, this many rows would have two of them. Fewer leave room for chance.</summary>
    private const double Evidence = 10;

    /// <param name="rows">The rows.</param>
    /// <param name="survey">Their columns.</param>
    /// <param name="indicators">The columns that may be levels, in rising order.</param>
    /// <param name="originOf">A number for the column of the data that each came from, if that is known to be one-hot, and otherwise −1.</param>
    /// <returns>The runs. An indicator on its own is a run of one.</returns>
    public static List<int[]> Find(RowSource rows, SlotSurvey survey, List<int> indicators, Func<int, int> originOf)
    {
        var (clashes, runs) = (LatestClashes(rows, indicators), new List<int[]>());
        for (int first = 0, end; first < indicators.Count; first = end)
        {
            var origin = originOf(indicators[first]);
            double covered = 0,
                expected = 0;
            for (
                end = first;
                end < indicators.Count && clashes[indicators[end]] < indicators[first] && originOf(indicators[end]) == origin;
                end++
            )
                (expected, covered) = (
                    expected + covered * survey.Share(indicators[end]) * survey.Rows,
                    covered + survey.Share(indicators[end])
                );
            if (origin >= 0 || expected >= Evidence)
                runs.Add([.. indicators[first..end]]);
            else
                runs.AddRange(indicators[first..end].Select(column => new[] { column }));
        }
        return runs;
    }

    /// <summary>For each indicator, the last one before it that some row has too, or else −1.</summary>
    private static int[] LatestClashes(RowSource rows, List<int> indicators)
    {
        var clashes = new int[rows.Width];
        Array.Fill(clashes, int.MaxValue);
        indicators.ForEach(column => clashes[column] = -1);
        if (indicators.Count < 2)
            return clashes;

        rows.Sweep(
            1,
            1,
            chunks =>
            {
                while (chunks.MoveNext())
                    Add(chunks, clashes);
            }
        );
        foreach (var bytes in rows.Cluster?.Share(MemoryMarshal.AsBytes(clashes.AsSpan())) ?? [])
        {
            var theirs = MemoryMarshal.Cast<byte, int>(bytes);
            for (var j = 0; j < clashes.Length; j++)
                clashes[j] = Math.Max(clashes[j], theirs[j]);
        }
        return clashes;
    }

    [MethodImpl(Jit.Hot)]
    private static void Add(RowChunks chunk, int[] clashes)
    {
        for (var i = 0; i < chunk.Count; i++)
        {
            var values = chunk.Rows.Row(i, out var columns);
            for (int at = 0, last = -1; at < values.Length; at++)
            {
                if (values[at] != 0 && clashes[columns[at]] != int.MaxValue)
                    (clashes[columns[at]], last) = (Math.Max(clashes[columns[at]], last), columns[at]);
            }
        }
    }
}
