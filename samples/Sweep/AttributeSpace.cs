using System.Reflection;
using System.Text.Json;
using System.Text.Json.Serialization;
using Microsoft.ML.SearchSpace;

/// <summary>
/// Keeps the contract of AutoML's SearchSpace: it maps the unit cube onto the properties' attributes, and builds the options through
/// JSON.
/// </summary>
internal sealed class AttributeSpace<TOptions>
    where TOptions : class, new()
{
    private readonly JsonSerializerOptions _json = new()
    {
        DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
        Converters = { new JsonStringEnumConverter() },
    };
    private readonly Dictionary<string, Func<double, object>> _dimensions = [];

    public AttributeSpace()
    {
        foreach (var property in typeof(TOptions).GetProperties())
        {
            if (property.GetCustomAttribute<RangeAttribute>(inherit: false) is { Min: double min, Max: double max } range)
            {
                _dimensions[property.Name] = share =>
                    range.LogBase ? Math.Exp(Math.Log(min) + share * (Math.Log(max) - Math.Log(min))) : min + share * (max - min);
            }
            var choices = property.IsDefined(typeof(BooleanChoiceAttribute), inherit: false)
                ? [true, false]
                : property.GetCustomAttribute<ChoiceAttribute>(inherit: false)?.Candidates;
            if (choices is not null)
                _dimensions[property.Name] = share => choices[Math.Min((int)(share * choices.Length), choices.Length - 1)];
        }
    }

    public IReadOnlyCollection<string> Names => _dimensions.Keys;

    /// <summary>The options at a point that has a number from 0 to 1 for each of the <see cref="Names"/>.</summary>
    public TOptions At(double[] point)
    {
        var values = _dimensions.Select((dimension, i) => (dimension.Key, dimension.Value(point[i]))).ToDictionary();
        return JsonSerializer.Deserialize<TOptions>(JsonSerializer.Serialize(values, _json), _json)!;
    }
}
