using System.Globalization;
using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Reporting;

namespace Microsoft.ML.Trainers.ProxSqn.Explaining;

/// <summary>Splits rows' margins into contributions. It keeps only the slots that have a weight, so a row costs as much as those.</summary>
internal sealed class Explainer
{
    private readonly LinearPart _part;
    private readonly List<string> _names = [];
    private readonly Dictionary<int, int> _placeOfSlot = [];
    private readonly Slot[] _slots;

    public Explainer(LinearPart part)
    {
        _part = part;
        var used = part.Coefficients().GroupBy(coefficient => coefficient.Index).ToList();
        foreach (var weights in used)
            _placeOfSlot[weights.Key] = _placeOfSlot.Count;

        var contributionOf = new int?[used.Count];
        foreach (var group in part.Groups)
        {
            var places = group.Features.Where(_placeOfSlot.ContainsKey).Select(slot => _placeOfSlot[slot]).ToList();
            places.RemoveAll(place => contributionOf[place] is not null);
            if (places.Count > 0 && Named(group.Name) is var contribution)
                places.ForEach(place => contributionOf[place] = contribution);
        }
        _slots =
        [
            .. used.Select(
                (weights, place) =>
                    new Slot(
                        weights.Key,
                        contributionOf[place] ?? Named(part.Names.Feature(weights.Key)),
                        [.. weights.Select(weight => weight.ClassIndex)],
                        [.. weights.Select(weight => weight.Weight)],
                        HasClasses ? weights.Sum(weight => weight.Weight) / part.Weights.Biases.Length : 0
                    )
            ),
        ];

        int Named(string name)
        {
            _names.Add(name);
            return _names.Count - 1;
        }
    }

    private bool HasClasses => _part.Names.Classes is not null;

    /// <summary>The rows as the other members take them.</summary>
    public IDataView Featurize(IDataView data) => LinearPart.Featurize(_part.Steps, _part.Predictor, data);

    /// <summary>The mean of each slot's finite values, so that one missing value does not spoil every row. Null if there are no rows.</summary>
    public double[]? Average(IDataView featurized)
    {
        var (sums, counts, hasRows) = (new double[_slots.Length], new long[_slots.Length], false);
        foreach (var (values, _) in Read(featurized, predicted: null))
        {
            hasRows = true;
            for (var place = 0; place < values.Length; place++)
            {
                if (double.IsFinite(values[place]))
                    (sums[place], counts[place]) = (sums[place] + values[place], counts[place] + 1);
            }
        }
        return hasRows ? [.. sums.Select((sum, place) => sum / Math.Max(1, counts[place]))] : null;
    }

    /// <summary>The class is the predictor's own answer, as calibrators and rounding have a say in it.</summary>
    public IEnumerable<Explanation> Explain(IDataView featurized, Lazy<double[]?> average)
    {
        var view = HasClasses ? _part.Predictor.Transform(featurized) : featurized;
        var predicted = HasClasses ? view.Schema.Last(column => column.Type is KeyDataViewType) : (DataViewSchema.Column?)null;

        // A source may not bear two cursors at once.
        var center = average.Value;
        foreach (var (values, output) in Read(view, predicted))
        {
            yield return Explain(
                values,
                output,
                center
                    ?? throw new InvalidOperationException(
                        "The data that Explain was given has no rows, so there is no average row to measure from. Check its source and filters."
                    )
            );
        }
    }

    [MethodImpl(Jit.Hot)]
    private Explanation Explain(double[] values, int output, double[] average)
    {
        var biases = _part.Weights.Biases;
        var baseline = biases[output] - (HasClasses ? biases.Average(bias => (double)bias) : 0);
        var sums = new double[_names.Count];
        for (var place = 0; place < _slots.Length; place++)
        {
            var weight = _slots[place].WeightFor(output);
            baseline += weight * average[place];
            sums[_slots[place].Contribution] += weight == 0 ? 0 : weight * (values[place] - average[place]);
        }
        return new Explanation(baseline, output, _part.Names.Classes?[output], _names, sums);
    }

    /// <summary>Each row's values in the slots that have a weight, in one array that is used again, and its predicted class.</summary>
    private IEnumerable<(double[] Values, int Output)> Read(IDataView view, DataViewSchema.Column? predicted)
    {
        var features = view.Schema[_part.Predictor.FeatureColumnName];
        using var cursor = view.GetRowCursor([features, predicted ?? features]);
        var readFeatures = cursor.GetGetter<VBuffer<float>>(features);
        var readKey = predicted is { } column ? cursor.GetGetter<uint>(column) : null;
        var (row, key, values) = (default(VBuffer<float>), 0u, new double[_slots.Length]);
        while (cursor.MoveNext())
        {
            readFeatures(ref row);
            if (row.Length != _part.Weights.Weights[0].Length)
            {
                throw new InvalidOperationException(
                    ReportText.Printable(
                        string.Create(
                            CultureInfo.InvariantCulture,
                            $"Row {cursor.Position + 1:N0} of the feature column '{features.Name}' has {row.Length} values, but the model has {_part.Weights.Weights[0].Length}. Give every row that many."
                        )
                    )
                );
            }
            Gather(row, values);
            readKey?.Invoke(ref key);

            // Keys start at 1, and a row whose scores are missing has none.
            yield return (values, Math.Max(0, (int)key - 1));
        }
    }

    [MethodImpl(Jit.Hot)]
    private void Gather(in VBuffer<float> row, double[] values)
    {
        var given = row.GetValues();
        var indices = row.GetIndices();
        for (var place = 0; place < values.Length; place++)
            values[place] = row.IsDense ? given[_slots[place].Index] : 0;
        for (var at = 0; !row.IsDense && at < indices.Length; at++)
        {
            if (_placeOfSlot.TryGetValue(indices[at], out var place))
                values[place] += given[at];
        }
    }

    /// <summary>A slot's non-zero weights, by class, and their mean over all classes.</summary>
    private sealed record Slot(int Index, int Contribution, int[] Classes, double[] Weights, double Mean)
    {
        public double WeightFor(int output) => (Array.BinarySearch(Classes, output) is >= 0 and var at ? Weights[at] : 0) - Mean;
    }
}
