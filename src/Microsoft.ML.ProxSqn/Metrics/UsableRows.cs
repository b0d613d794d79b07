namespace Microsoft.ML.Trainers.ProxSqn.Metrics;

/// <summary>Scored rows, without those that have a missing or infinite label or score.</summary>
internal sealed class UsableRows(IEnumerable<(double[] Labels, float[] Scores)> rows)
{
    public long Used { get; private set; }

    public long Skipped { get; private set; }

    /// <summary>Reads them once, and throws if there is none.</summary>
    public IEnumerable<(double[] Labels, float[] Scores)> Read()
    {
        foreach (var row in rows)
        {
            if (!Array.TrueForAll(row.Labels, double.IsFinite) || !Array.TrueForAll(row.Scores, float.IsFinite))
            {
                Skipped++;
                continue;
            }
            Used++;
            yield return row;
        }
        if (Used == 0)
        {
            throw new InvalidOperationException(
                Skipped == 0
                    ? "The data has no rows to evaluate. Check the source and any filters."
                    : "Every row has a missing or infinite label or score. A missing feature gives such a score: add ReplaceMissingValues before the trainer."
            );
        }
    }
}
