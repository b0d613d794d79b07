using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using static System.FormattableString;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>The groups that the options ask for, checked against each other and against their members' limits.</summary>
internal sealed class ResolvedGroups
{
    private readonly ProxSqnOptionsBase _options;
    private readonly ResolvedRules _rules;
    private readonly SlotNames _names;
    private readonly Dictionary<int, (FeatureGroup Group, string Origin)> _owners = [];

    public ResolvedGroups(ProxSqnOptionsBase options, ResolvedRules rules, DataViewSchema.Column features, SlotNames names, int width)
    {
        (_options, _rules, _names) = (options, rules, names);
        for (var i = 0; i < options.FeatureRules.Count; i++)
        {
            if (options.FeatureRules[i].IsGroup)
                Add(new FeatureGroup(NameOf(i), rules.Matches[i]), Describe(i), mayRepeat: false);
        }
        foreach (var group in options.GroupCategories ? OneHotColumns.Of(features, rules.Parts, names, width) : [])
            Add(group, $"the one-hot column '{group.Name}' of GroupCategories", mayRepeat: true);

        foreach (var group in All)
            CheckFactors(group);
        foreach (var feature in rules.Matches.SelectMany(matched => matched))
            CheckBounds(feature);
    }

    /// <summary>Those of the rules, and then the one-hot columns.</summary>
    public List<FeatureGroup> All { get; } = [];

    /// <summary>The penalty on these groups, or null if it is just the lasso.</summary>
    public GroupLasso? ToPenalty(ColumnMap columns, CoordinateLayout layout) =>
        _options.GroupRatio == 0 || (All.Count == 0 && !_options.GroupClasses)
            ? null
            : new GroupLasso(
                All.Select(group => new ColumnGroup(
                    [.. group.Features.Select(columns.ColumnOf).Where(column => column >= 0)],
                    group.Features.Length
                )),
                columns.Count,
                layout,
                _options.GroupClasses,
                _options.GroupRatio
            );

    /// <summary>With <paramref name="mayRepeat"/>, a group that is there already, member for member, is no overlap.</summary>
    private void Add(FeatureGroup matched, string origin, bool mayRepeat)
    {
        var group = matched with { Features = Array.FindAll(matched.Features, feature => !_rules.Excluded.Contains(feature)) };
        foreach (var feature in group.Features)
        {
            if (_owners.TryAdd(feature, (group, origin)))
                continue;
            var other = _owners[feature];
            if (mayRepeat && other.Group.Features.AsSpan().SequenceEqual(group.Features))
                return;
            throw Error(
                $"Groups must not overlap, but '{_names.Feature(feature)}' is in both {other.Origin} and {origin}. "
                    + "Narrow a rule, or turn off its IsGroup."
            );
        }
        if (group.Features.Length > 0)
            All.Add(group);
    }

    private void CheckFactors(FeatureGroup group)
    {
        var first = group.Features[0];
        var other = Array.Find(group.Features[1..], feature => _rules.LimitsOf(feature).Factor != _rules.LimitsOf(first).Factor);
        if (other > first)
        {
            throw Error(
                $"A group has one PenaltyFactor, but in {_owners[first].Origin}, {Factor(first)} and {Factor(other)}. "
                    + "Set the factor on the whole group, or leave that feature out of it."
            );
        }

        string Factor(int feature) =>
            Invariant($"'{_names.Feature(feature)}' has {_rules.LimitsOf(feature).Factor} ")
            + $"from {LastRule(feature, rule => rule.GivenFactor is not null) ?? "no rule"}";
    }

    /// <summary>The group's prox is exact only on a cone.</summary>
    private void CheckBounds(int feature)
    {
        var limits = _rules.LimitsOf(feature);
        var block =
            _owners.TryGetValue(feature, out var owner) && owner.Group.Features.Length > 1 ? $"it is in {owner.Origin}"
            : _options.GroupClasses ? "GroupClasses makes a group of its classes"
            : null;
        var culprit =
            block is null || limits.Factor == 0 ? null
            : limits.Lower is not (0 or double.NegativeInfinity) ? LastRule(feature, rule => rule.LowerBound is not null)
            : limits.Upper is not (0 or double.PositiveInfinity) ? LastRule(feature, rule => rule.UpperBound is not null)
            : null;
        if (culprit is not null)
        {
            throw Error(
                $"Within a group a bound can only be 0, but {culprit} gives '{_names.Feature(feature)}' another, and {block}. "
                    + "Make the LowerBound and UpperBound 0 or null, or leave the feature out of the group."
            );
        }
    }

    private string? LastRule(int feature, Func<FeatureRule, bool> sets) =>
        Enumerable
            .Range(0, _rules.Matches.Count)
            .Where(i => sets(_options.FeatureRules[i]) && Array.BinarySearch(_rules.Matches[i], feature) >= 0)
            .Select(Describe)
            .LastOrDefault();

    private string NameOf(int rule) =>
        _options.FeatureRules[rule].Index is { } first ? _names.Range(first, _rules.Matches[rule][^1]) : _options.FeatureRules[rule].Name!;

    private string Describe(int rule) => Invariant($"FeatureRules[{rule}] ('{NameOf(rule)}')");

    private static ArgumentException Error(string message) => new(ReportText.Printable(message));
}
