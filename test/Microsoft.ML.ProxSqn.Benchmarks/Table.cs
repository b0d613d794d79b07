namespace ProxSqn.Benchmarks;

/// <summary>A table of results. It is printed line by line, and on request also replaces the one of its name in the manual.</summary>
internal sealed class Table : IDisposable
{
    private readonly List<string> _lines = [];
    private readonly string _name;

    public Table(string name, params string[] columns)
    {
        _name = name;
        Console.WriteLine();
        Add(columns);
        Print("|" + string.Concat(columns.Select(_ => "---|")));
    }

    /// <summary>Whether to write to the pages in docs, under the current folder.</summary>
    public static bool WritesManual { get; set; }

    public void Add(params string[] cells) => Print($"| {string.Join(" | ", cells)} |");

    public void Dispose()
    {
        var marker = $"<!-- test/benchmark writes the table '{_name}' -->";
        foreach (var page in WritesManual ? Directory.GetFiles("docs", "*.md") : [])
        {
            var lines = File.ReadAllLines(page);
            if (Array.IndexOf(lines, marker) is >= 0 and var at)
                File.WriteAllLines(page, [.. lines[..(at + 1)], .. _lines, .. lines[(at + 1)..].SkipWhile(line => line.StartsWith('|'))]);
        }
    }

    private void Print(string line)
    {
        _lines.Add(line);
        Console.WriteLine(line);
    }
}
