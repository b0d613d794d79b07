using Microsoft.ML.Trainers.ProxSqn.Shapes;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>The report's table of the most important shapes.</summary>
internal static class ShapeTable
{
    private const int MostRows = 25,
        MostBaselines = 10,
        LongestName = 56;

    public static IEnumerable<string> Lines(ShapeModel model, int terms)
    {
        var shapes = model.ByImportance();
        var pairs = model.Functions.Count(function => function.Axes.Length > 1);
        yield return Invariant(
            $"Kept the shapes of {Counted(model.Functions.Length - pairs, "feature")} and {Counted(pairs, "pair")}, from {Counted(terms, "term")}:"
        );

        var shown = shapes.Take(MostRows).ToList();
        var names = ShortNames.Of(
            shown.ConvertAll(shape => ReportText.Printable(shape.ClassName is { } name ? $"{shape.Name} [{name}]" : shape.Name)),
            LongestName
        );
        var width = names.Append("shape").Max(name => name.Length);
        yield return $"  {"shape".PadRight(width)}  importance  form";
        for (var i = 0; i < shown.Count; i++)
            yield return Invariant($"  {names[i].PadRight(width)}  {shown[i].Importance,10:G3}  {Form(shown[i])}");
        if (shapes.Count > MostRows)
            yield return Invariant($"  ... and {shapes.Count - MostRows:N0} more in GetShapes()");
        var baselines = model
            .Baselines.Take(MostBaselines)
            .Select(
                (baseline, k) =>
                    Invariant($"{baseline:G4}") + (model.Classes is { } classes ? $" [{ReportText.Printable(classes[k])}]" : "")
            );
        yield return $"Baseline: {string.Join(", ", baselines)}{(model.Baselines.Length > MostBaselines ? ", ..." : "")}. Importance is a shape's standard deviation over the rows.";
    }

    private static string Counted(int count, string noun) => Invariant($"{count:N0} {noun}{(count == 1 ? "" : "s")}");

    private static string Form(Shape shape)
    {
        if (shape.Axes is [var first, var second])
            return Invariant($"{first.CellCount} × {second.CellCount} cells");
        if (shape.Axes[0].Levels.Count > 0)
            return Counted(shape.Axes[0].Levels.Count, "level");
        var (values, cuts) = (shape.Values, shape.Axes[0].Cuts.Count);
        var steps = Enumerable.Range(0, cuts).Select(cut => values[cut + 1] - values[cut]).Where(step => step != 0).ToList();
        var signs = steps.Append(shape.Slope).Select(Math.Sign).Where(sign => sign != 0).Distinct().ToList();
        string[] parts =
        [
            signs is [var sign]
                ? sign > 0
                    ? "rises"
                    : "falls"
                : "",
            shape.Slope == 0 ? "" : Invariant($"slope {shape.Slope:G3}"),
            steps.Count == 0 ? "" : Counted(steps.Count, "step"),
        ];
        return signs.Count == 0 ? "missing or not" : string.Join(", ", parts.Where(part => part.Length > 0));
    }
}
