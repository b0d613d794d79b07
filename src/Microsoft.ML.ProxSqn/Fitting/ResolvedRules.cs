using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>The limits that the user's rules put on each feature.</summary>
internal sealed class ResolvedRules
{
    private readonly Dictionary<int, FeatureLimits>? _limits;
    private readonly Lazy<List<FeaturePart>> _parts;

    public ResolvedRules(ProxSqnOptionsBase options, SlotNames names, int width, Lazy<List<FeaturePart>> parts)
    {
        _parts = parts;
        Usual = options.EnforceNonNegativity ? FeatureLimits.None with { Lower = 0 } : FeatureLimits.None;
        if (options.FeatureRules.Count > 0)
            _limits = Resolve(options, names, width);
    }

    /// <summary>The limits of a feature that no rule matches.</summary>
    public FeatureLimits Usual { get; }

    /// <summary>The columns that the features were made of, as far as they can be traced.</summary>
    public List<FeaturePart> Parts => _parts.Value;

    /// <summary>The features that a rule excludes.</summary>
    public HashSet<int> Excluded { get; } = [];

    /// <summary>The features that each rule matches, in rising order.</summary>
    public List<int[]> Matches { get; } = [];

    /// <summary>The features whose bounds keep them away from zero.</summary>
    public IEnumerable<int> NeverZero => _limits?.Where(pair => pair.Value.Rest != 0).Select(pair => pair.Key) ?? [];

    public FeatureLimits LimitsOf(int feature) => _limits?.GetValueOrDefault(feature, Usual) ?? Usual;

    /// <summary>Each column's limits, or null if there are no rules.</summary>
    public FeatureLimits[]? ByColumn(ColumnMap columns) =>
        _limits is null ? null : [.. Enumerable.Range(0, columns.Count).Select(column => LimitsOf(columns.FeatureOf(column)))];

    private Dictionary<int, FeatureLimits> Resolve(ProxSqnOptionsBase options, SlotNames names, int width)
    {
        var (limits, directions) = (new Dictionary<int, FeatureLimits>(), new Dictionary<int, Monotonicity>());
        foreach (var rule in options.FeatureRules)
        {
            Matches.Add([.. Match(rule, options.FeatureColumnName, names, width)]);
            foreach (var feature in Matches[^1])
            {
                var old = limits.GetValueOrDefault(feature, Usual);
                limits[feature] = new FeatureLimits(
                    rule.GivenFactor ?? old.Factor,
                    Math.Max(rule.LowerBound ?? old.Lower, Usual.Lower),
                    rule.UpperBound ?? old.Upper
                );
                if (rule.Monotone != Monotonicity.None)
                    directions[feature] = rule.Monotone;
                if (rule.Exclude)
                    Excluded.Add(feature);
            }
        }
        foreach (var (feature, direction) in directions)
        {
            var own = limits[feature];
            limits[feature] =
                direction == Monotonicity.Increasing
                    ? own with
                    {
                        Lower = Math.Max(own.Lower, 0),
                    }
                    : own with
                    {
                        Upper = Math.Min(own.Upper, 0),
                    };
        }
        foreach (var feature in Excluded)
            limits[feature] = new FeatureLimits(1, 0, 0);
        foreach (var (feature, own) in limits.Where(pair => pair.Value.Lower > pair.Value.Upper))
        {
            throw Error(
                FormattableString.Invariant(
                    $"leave '{names.Feature(feature)}' no weight: it must be at least {own.Lower} and at most {own.Upper}. "
                )
                    + $"Change its LowerBound, UpperBound or Monotone{(options.EnforceNonNegativity ? ", or turn off EnforceNonNegativity" : "")}."
            );
        }
        return limits;
    }

    private IEnumerable<int> Match(FeatureRule rule, string column, SlotNames names, int width)
    {
        if (rule.Index is { } first)
        {
            return (long)first + rule.Count <= width
                ? Enumerable.Range(first, rule.Count)
                : throw Error(
                    $"have a rule for Index {first} and Count {rule.Count}, but the column '{column}' has only slots 0 to {width - 1}."
                );
        }

        var prefix = rule.Name + ".";
        var matches = names
            .Named.Where(slot => slot.Name == rule.Name || slot.Name.StartsWith(prefix, StringComparison.Ordinal))
            .Select(slot => slot.Index)
            .Union(Parts.Where(part => part.Name == rule.Name).SelectMany(part => Enumerable.Range(part.First, part.Count)))
            .Order()
            .ToList();
        if (matches.Count > 0)
            return matches;
        var known = names
            .Named.Select(slot => slot.Name.Split('.')[0])
            .Concat(Parts.Select(part => part.Name).Where(name => name.Length > 0))
            .Concat(names.Named.Select(slot => slot.Name));
        var hint = known.Any()
            ? Spelling.Hint(rule.Name!, known) + Unnamed(names, width)
            : "Its slots have no names, so give the rule an Index and a Count.";
        throw Error($"have a rule for '{rule.Name}', but the column '{column}' has no such slot. {hint}");
    }

    /// <summary>Points to the first run of slots that no name reaches, if there is one.</summary>
    private string Unnamed(SlotNames names, int width)
    {
        var runs = names
            .Named.Select(slot => (First: slot.Index, Count: 1))
            .Concat(Parts.Where(part => part.Name.Length > 0).Select(part => (part.First, part.Count)))
            .Append((First: width, Count: 0));
        var reached = 0;
        foreach (var (first, count) in runs.Order())
        {
            if (first > reached)
                return $" Slots without names need an Index and a Count, as in new() {{ Index = {reached}, Count = {first - reached} }}.";
            reached = Math.Max(reached, first + count);
        }
        return "";
    }

    private static ArgumentException Error(string problem) => new(ReportText.Printable($"FeatureRules {problem}"));
}
