using Microsoft.ML.Trainers.ProxSqn.Reporting;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>What one feature, or one one-hot column, adds to a row's margin beyond what it adds to the average row's.</summary>
public readonly struct Contribution
{
    internal Contribution(string name, double value) => (Name, Value) = (name, value);

    /// <summary>The name of the slot, or of the one-hot column.</summary>
    public string Name { get; }

    /// <summary>The amount, in the margin's units. It is NaN if the row's value is missing.</summary>
    public double Value { get; }

    /// <summary>The name and the amount.</summary>
    public override string ToString() => Invariant($"{ReportText.Printable(Name ?? "")} {Value:+0.####;-0.####;0}");
}

/// <summary>Why a linear model scores one row as it does.</summary>
public sealed class Explanation
{
    private const int MostRows = 15,
        LongestName = 48;

    private readonly Lazy<Contribution[]> _contributions;

    internal Explanation(double baseline, int output, string? className, List<string> names, double[] values)
    {
        (Baseline, ClassIndex, ClassName, Margin) = (baseline, output, className, baseline + values.Sum());
        _contributions = new(() =>
            [
                .. values
                    .Select((value, i) => new Contribution(names[i], value))
                    .OrderByDescending(one => double.IsNaN(one.Value) ? double.PositiveInfinity : Math.Abs(one.Value)),
            ]
        );
    }

    /// <summary>The margin of the average row.</summary>
    public double Baseline { get; }

    /// <summary>
    /// The baseline plus all contributions. That is the score, or its logarithm for a Poisson or Tweedie model. For a multiclass model
    /// it is the predicted class's margin less the mean of all classes' margins.
    /// </summary>
    public double Margin { get; }

    /// <summary>The predicted class, from 0. It is 0 for all but multiclass models.</summary>
    public int ClassIndex { get; }

    /// <summary>That class's name, or null if the model is not a multiclass one.</summary>
    public string? ClassName { get; }

    /// <summary>One for each feature or one-hot column that has a weight, by falling absolute value. Missing ones come first.</summary>
    public IReadOnlyList<Contribution> Contributions => _contributions.Value;

    /// <summary>A table from the baseline, through the largest contributions, to the margin.</summary>
    public override string ToString()
    {
        List<(string Name, string Value)> rows =
        [
            ("(average row)", Invariant($"{Baseline:G5}")),
            .. Largest(MostRows, LongestName).Select(one => (one.Name, Invariant($"{(one.Value > 0 ? "+" : "")}{one.Value:G4}"))),
            (ClassName is null ? "(margin)" : $"(margin of {ReportText.Printable(ClassName)})", Invariant($"{Margin:G5}")),
        ];
        var width = rows.Max(row => row.Name.Length);
        return string.Join(Environment.NewLine, rows.Select(row => $"  {row.Name.PadRight(width)}  {row.Value,12}"));
    }

    /// <summary>So many contributions under printable names, of which the last stands for all the rest.</summary>
    internal List<Contribution> Largest(int count, int longestName)
    {
        var shown = Contributions.Take(Contributions.Count > count ? count - 1 : count).ToList();
        var names = ShortNames.Of(shown.ConvertAll(one => ReportText.Printable(one.Name)), longestName);
        List<Contribution> rows = [.. shown.Select((one, i) => new Contribution(names[i], one.Value))];
        if (Contributions.Count - shown.Count is > 0 and var others)
            rows.Add(new Contribution(Invariant($"({others:N0} others)"), Contributions.Skip(shown.Count).Sum(one => one.Value)));
        return rows;
    }
}
