namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Finds what a misspelt name was meant to be.</summary>
internal static class Spelling
{
    private const int MostListed = 10;

    /// <summary>The name, with underscores added until it is not taken.</summary>
    public static string Unused(string name, List<string> taken) => taken.Contains(name) ? Unused(name + "_", taken) : name;

    /// <summary>A sentence that gives the nearest name, or the first few if none is near. </summary>
    public static string Hint(string wanted, IEnumerable<string> names)
    {
        var (known, upper) = (names.Distinct().ToList(), wanted.ToUpperInvariant());

        if (
            known.Where(name => IsNear(upper, name.ToUpperInvariant())).MinBy(name => Distance(upper, name.ToUpperInvariant())) is
            { } nearest
        )
            return $"The nearest name is '{nearest}'.";
        if (known.Count == 0)
            return "It has no names at all.";
        var more = known.Count > MostListed ? FormattableString.Invariant($" and {known.Count - MostListed:N0} more") : "";
        return $"It has '{string.Join("', '", known.Take(MostListed))}'{more}.";
    }

    /// <summary>Whether one begins or ends with the other, or fewer than half of the letters differ.</summary>
    private static bool IsNear(string a, string b) =>
        a.Length > b.Length
            ? IsNear(b, a)
            : 2 * Distance(a, b) < b.Length
                || (a.Length > 2 && (b.StartsWith(a, StringComparison.Ordinal) || b.EndsWith(a, StringComparison.Ordinal)));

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
