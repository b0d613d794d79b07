using Microsoft.ML.Data;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Interop;

/// <summary>An ML.NET linear model's numbers, taken out of it to start a fit from.</summary>
internal sealed record ModelWeights(VBuffer<float>[] Weights, float[] Biases, string[]? ClassNames)
{
    public static ModelWeights Of(LinearModelParameters modelParameters)
    {
        ArgumentNullException.ThrowIfNull(modelParameters);
        float[] weights = [.. modelParameters.Weights];
        return new ModelWeights([new VBuffer<float>(weights.Length, weights)], [modelParameters.Bias], null);
    }

    public static ModelWeights Of(LinearMulticlassModelParametersBase modelParameters)
    {
        ArgumentNullException.ThrowIfNull(modelParameters);
        VBuffer<float>[] weights = [];
        modelParameters.GetWeights(ref weights, out _);
        return new ModelWeights(weights, [.. modelParameters.GetBiases()], NonPublic.ClassNames(modelParameters));
    }

    /// <summary>
    /// One output's weights as ML.NET wants them: sparse unless most are there, and never with an explicit zero, which would not
    /// load.
    /// </summary>
    public static VBuffer<float> ToBuffer(StoredModel model, int output)
    {
        var own = model.Weights.FindAll(weight => weight.ClassIndex == output).ConvertAll(weight => (weight.Index, (float)weight.Weight));
        return ToBuffer(own, model.Features, model.Biases.Length == 1 && IsMost(own.Count, model.Features));
    }

    /// <summary>A model's weights, dense or sparse as they would be alone, and then a weight of 1 for one more slot.</summary>
    public static VBuffer<float> WithUnitWeight(LinearModelParameters model)
    {
        var (kept, length) = (
            model.Weights.Select((value, index) => (index, value)).Where(weight => weight.value != 0).ToList(),
            model.Weights.Count
        );
        return ToBuffer([.. kept, (length, 1)], length + 1, IsMost(kept.Count, length));
    }

    /// <summary>Throws unless the model has the data's features and classes.</summary>
    public void CheckAgainst(string featureColumn, int features, string[]? classes)
    {
        const string Cure = "Start from a model that was trained behind the same fitted transforms, or call Fit without one.";
        if (Weights[0].Length != features)
        {
            throw new ArgumentException(
                $"The starting model has {Weights[0].Length} features, but the column '{featureColumn}' has {features}. {Cure}"
            );
        }
        if (Array.Exists(Weights, own => own.Length != features || !SparseIndices.RiseWithin(own.GetIndices(), features)))
            throw new ArgumentException($"The starting model is damaged: its weights are out of order or beyond its features. {Cure}");
        if (classes is not null && classes.Length != Biases.Length)
        {
            throw new ArgumentException($"The starting model has {Biases.Length} classes, but the label has {classes.Length}. {Cure}");
        }
        for (var k = 0; k < ClassNames?.Length; k++)
        {
            if (ClassNames[k] == classes![k])
                continue;
            throw new ArgumentException(
                ReportText.Printable(
                    $"The classes differ: class {k} is '{ClassNames[k]}' in the starting model, but '{classes[k]}' in the data. {Cure}"
                )
            );
        }
    }

    /// <summary>The model on the solver's columns. A weight for a feature that no row has is dropped, as is any number that is not finite.</summary>
    public LinearModel ToModel(ColumnMap columns)
    {
        var weights = new List<Weight>();
        for (var output = 0; output < Weights.Length; output++)
        {
            foreach (var (feature, value) in Weights[output].Items())
            {
                if (value != 0 && float.IsFinite(value) && columns.ColumnOf(feature) is >= 0 and var column)
                    weights.Add(new Weight(column, output, value));
            }
        }
        return new LinearModel([.. weights], Array.ConvertAll(Biases, bias => float.IsFinite(bias) ? bias : 0.0));
    }

    private static bool IsMost(int weights, int features) => 2 * weights >= features;

    /// <summary>Weights that are not zero, in any order. They get sorted.</summary>
    public static VBuffer<float> ToBuffer(List<(int Index, float Value)> weights, int length, bool isDense)
    {
        weights.Sort(static (a, b) => a.Index - b.Index);
        var (values, indices) = (new float[isDense ? length : weights.Count], new int[weights.Count]);
        for (var i = 0; i < weights.Count; i++)
            (indices[i], values[isDense ? weights[i].Index : i]) = weights[i];
        return new VBuffer<float>(length, values.Length, values, indices.Length == values.Length ? indices : null);
    }
}
