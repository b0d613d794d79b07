using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Reporting;

/// <summary>What it takes of a problem to round its models.</summary>
internal sealed record ModelScaling(ColumnMap Map, PenaltyColumns Columns, double[] Means, Loss Loss)
{
    public static ModelScaling Of(Problem problem) =>
        new(
            problem.Kind.Expansion is null ? problem.Source.Columns : new ColumnMap(problem.Width),
            problem.Penalties,
            problem.Statistics.Means,
            problem.Loss
        );
}

/// <summary>A model as ML.NET stores it: floats, by feature.</summary>
internal sealed class StoredModel
{
    /// <summary>A weight below this share of the largest, both standardized, is what rounding left of one that cancelled.</summary>
    private const double Dust = 1e-10;

    /// <summary>The typical relative error of rounding a number to a float.</summary>
    private const double FloatRounding = 2e-8;

    /// <summary>Rounds the weights first and sets the biases afterwards, so that the mean margin stays where it was.</summary>
    public StoredModel(LinearModel model, ModelScaling scaling, SlotNames names)
    {
        var (map, columns, means, loss) = scaling;
        double[] units = [.. model.Biases.Select((_, k) => (loss as OutputsLoss)?.UnitOf(k) ?? 1)];
        Features = map.Features;
        double[] biases = [.. model.Biases.Select((bias, k) => bias * units[k])],
            spread = new double[biases.Length],
            sums = new double[biases.Length];

        double dust = 0;
        foreach (var weight in model.Weights)
            dust = Math.Max(dust, Dust * Math.Abs(weight.Value) * columns.Scale(weight.Column));
        foreach (var (column, output, solved) in model.Weights)
        {
            var (feature, value) = (map.FeatureOf(column), solved * units[output]);
            var rounded = Round(
                Math.Abs(solved) * columns.Scale(column) < dust ? 0 : value,
                columns.LimitsOf(column).Lower,
                columns.LimitsOf(column).Upper
            );
            if (!float.IsFinite(rounded))
                throw TooLarge($"The weight of '{ReportText.Printable(names.Feature(feature))}'", "Scale that feature up");
            var mean = means[column];
            biases[output] += columns.HasBias ? (value - rounded) * mean : 0;
            spread[output] += Math.Abs(value - rounded) * columns.Scale(column);
            sums[output] += value * mean * value * mean;
            if (rounded != 0)
                Weights.Add(
                    new Coefficient(names, feature, output, rounded, columns.IsConstant(column) ? 0 : rounded * columns.Scale(column))
                );
        }

        if (loss.IsRelative)
            Array.Clear(biases);

        // Softmax is blind to a shift of all biases. glmnet's convention makes them add up to zero.
        var shift = biases.Length > 1 && loss.RowHessian.IsCoupled ? biases.Average() : 0;
        Biases = new float[biases.Length];
        for (var k = 0; k < biases.Length; k++)
        {
            if (!float.IsFinite(Biases[k] = (float)(biases[k] - shift)))
                throw TooLarge("The bias", "Center the features or rescale the label");

            // The score is added up in floats too, which loses half a unit in the last place of each large term.
            var error = Math.Abs(biases[k] - shift - Biases[k]) + spread[k] + FloatRounding * Math.Sqrt(sums[k]);
            SquaredMarginError = Math.Max(SquaredMarginError, error * error / (units[k] * units[k]));
        }
    }

    /// <summary>A model from each slot's weights, by class.</summary>
    public StoredModel(int features, IEnumerable<double[]> slots, double[] biases, SlotNames names)
    {
        (Features, Biases) = (features, Array.ConvertAll(biases, bias => (float)bias));
        foreach (var (weights, slot) in slots.Select((weights, slot) => (weights, slot)))
        {
            for (var k = 0; k < weights.Length; k++)
            {
                if ((float)weights[k] is not 0 and var weight)
                    Weights.Add(new Coefficient(names, slot, k, weight, 0));
            }
        }
        if (!Array.TrueForAll(Biases, float.IsFinite) || !Weights.TrueForAll(weight => double.IsFinite(weight.Weight)))
            throw TooLarge("A value of the shapes", "Rescale the label");
    }

    public int Features { get; }

    /// <summary>The non-zero weights, by class and then in no particular order.</summary>
    public List<Coefficient> Weights { get; } = [];

    public float[] Biases { get; }

    /// <summary>About the mean squared change in a margin that rounding causes.</summary>
    public double SquaredMarginError { get; }

    /// <summary>The non-zero weights, by falling standardized effect.</summary>
    public List<Coefficient> ByEffect()
    {
        List<Coefficient> sorted = [.. Weights];
        sorted.Sort(
            static (a, b) =>
                Math.Abs(b.StandardizedWeight).CompareTo(Math.Abs(a.StandardizedWeight)) is not 0 and var order ? order
                : a.Index != b.Index ? a.Index - b.Index
                : a.ClassIndex - b.ClassIndex
        );
        return sorted;
    }

    /// <summary>The nearest float within the bounds, if there is one.</summary>
    private static float Round(double value, double lower, double upper)
    {
        var rounded = (float)Math.Clamp(value, lower, upper);
        var inside =
            rounded > upper ? MathF.BitDecrement(rounded)
            : rounded < lower ? MathF.BitIncrement(rounded)
            : rounded;
        return inside >= lower && inside <= upper ? inside : rounded;
    }

    private static OverflowException TooLarge(string what, string cure) =>
        new($"{what} is too large for the Single that ML.NET stores it in. {cure}.");
}
