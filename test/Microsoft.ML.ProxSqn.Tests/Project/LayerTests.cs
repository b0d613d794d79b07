using System.Text.RegularExpressions;

namespace ProxSqn.Tests.Project;

/// <summary>The core's folders depend one way only, in the order of docs/architecture.md.</summary>
public partial class LayerTests
{
    private static readonly string Core = Path.Combine(Outside.Root, "src", "Microsoft.ML.ProxSqn");

    private static readonly string[] Layers =
    [
        .. LayerRow()
            .Matches(File.ReadAllText(Path.Combine(Outside.Root, "docs", "architecture.md")))
            .Select(match => match.Groups[1].Value),
    ];

    [Fact]
    public void ThePageListsEveryFolder() =>
        Assert.Equal(Directory.GetDirectories(Core).Select(Path.GetFileName).Except(["bin", "obj"]).Order(), Layers.Order());

    [Fact]
    public void NoFileNamesATypeOrNamespaceFromAbove()
    {
        var faults =
            from upper in Enumerable.Range(0, Layers.Length)
            let names = Files(Layers[upper])
                .Where(file => SharedNamespace().IsMatch(file.Code))
                .SelectMany(file => Declaration().Matches(file.Code))
                .Select(match => match.Groups[1].Value)
                .Append($@"ProxSqn\.{Layers[upper]}")
            let pattern = new Regex($@"\b({string.Join('|', names)})\b")
            // Fitting/ holds the trainers' own helpers, which read their options.
            from file in Layers.Skip(Layers[upper] == "Trainers" ? 2 : upper + 1).SelectMany(Files)
            let use = pattern.Match(file.Code)
            where use.Success
            select $"{file.Name} uses {use.Value} from {Layers[upper]}";
        Assert.Empty(faults);
    }

    [Fact]
    public void FromSelectionDownOnlyTheReaderSeesMLNet() =>
        Assert.Equal(
            ["Loading"],
            Layers.SkipWhile(layer => layer != "Selection").Where(layer => Files(layer).Any(file => MLNetName().IsMatch(file.Code)))
        );

    [Fact]
    public void TrainersHoldsOnlyPublicTypes() => Assert.DoesNotContain(Files("Trainers"), file => file.Code.Contains("\ninternal "));

    [Fact]
    public void NothingWritesToTheConsole() => Assert.DoesNotContain(Layers.SelectMany(Files), file => file.Code.Contains("Console."));

    private static IEnumerable<(string Name, string Code)> Files(string layer) =>
        Directory
            .GetFiles(Path.Combine(Core, layer), "*.cs")
            .Select(path => (Path.GetFileName(path), CommentOrString().Replace(File.ReadAllText(path), "")));

    [GeneratedRegex(@"^\| `(\w+)/` \|", RegexOptions.Multiline)]
    private static partial Regex LayerRow();

    /// <summary>Public types share one namespace, so no using directive gives their use away.</summary>
    [GeneratedRegex(@"^namespace Microsoft\.ML(?:\.Trainers\.ProxSqn)?;", RegexOptions.Multiline)]
    private static partial Regex SharedNamespace();

    [GeneratedRegex(@"^(?:public|internal) (?:\w+ )*?(?:class|enum|interface|struct) (\w+)", RegexOptions.Multiline)]
    private static partial Regex Declaration();

    [GeneratedRegex(@"//.*|""(?:[^""\\\n]|\\.)*""")]
    private static partial Regex CommentOrString();

    [GeneratedRegex(@"\b(IDataView|DataView(Schema|Row)\w*|VBuffer|MLContext|IHost\w*|Microsoft\.ML\.(Data|Runtime))\b")]
    private static partial Regex MLNetName();
}
