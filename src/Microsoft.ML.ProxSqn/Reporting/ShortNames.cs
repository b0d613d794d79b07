namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>Shortens names that are shown together, and keeps the part of each that tells it from the others.</summary>
internal static class ShortNames
{
    public static List<string> Of(List<string> names, int longest) =>
        names.ConvertAll(name => name.Length <= longest ? name : Shorten(name, names, longest));

    private static string Shorten(string name, List<string> names, int longest)
    {
        // From the start of the word in which it parts from the name most like it. Slot names grow more specific towards their end.
        var shared = names.Max(other => other == name ? 0 : name.AsSpan().CommonPrefixLength(other));
        var start = name.AsSpan(0, shared).LastIndexOfAny(". _") + 1;
        if (shared - start > longest / 3)
            start = shared - longest / 3;
        if (name.Length - start < longest)
            return $"…{name[^(longest - 1)..]}";

        var head = (start > 0 ? "…" : "") + name[start..(start + longest / 2 - 1)];
        return $"{head}…{name[^(longest - head.Length - 1)..]}";
    }
}
