namespace Microsoft.ML.Trainers.ProxSqn.Trainers;

/// <summary>Finds what a misspelt name was meant to be.</summary>
internal static class Spelling
{
    /// <summary>The name that the fewest edits lead to, whatever the case. Null if there is none.</summary>
    public static string? Nearest(string wanted, IEnumerable<string> names) =>
        names.MinBy(name => Distance(wanted.ToUpperInvariant(), name.ToUpperInvariant()));

    /// <summary>Levenshtein's distance, with a swap of neighbors as one edit.</summary>
    private static int Distance(string a, string b)
    {
        int[] older = new int[b.Length + 1],
            last = [.. Enumerable.Range(0, b.Length + 1)],
            row = new int[b.Length + 1];
        for (var i = 1; i <= a.Length; i++, (older, last, row) = (last, row, older))
        {
            row[0] = i;
            for (var j = 1; j <= b.Length; j++)
            {
                row[j] = Math.Min(Math.Min(last[j], row[j - 1]) + 1, last[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1));
                if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                    row[j] = Math.Min(row[j], older[j - 2] + 1);
            }
        }
        return last[b.Length];
    }
}
