using Microsoft.ML.Trainers.ProxSqn.Metrics;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The errors of one output, or an average of them.</summary>
public sealed class OutputMetrics
{
    internal OutputMetrics(string name, double absolute, double squared, double root, double explained) =>
        (Name, MeanAbsoluteError, MeanSquaredError, RootMeanSquaredError, RSquared) = (name, absolute, squared, root, explained);

    /// <summary>The output's name.</summary>
    public string Name { get; }

    /// <summary>The mean of |score − label|.</summary>
    public double MeanAbsoluteError { get; }

    /// <summary>The mean of (score − label)².</summary>
    public double MeanSquaredError { get; }

    /// <summary>Its root.</summary>
    public double RootMeanSquaredError { get; }

    /// <summary>The share of the label's variance that the scores explain. It is NaN for a constant label.</summary>
    public double RSquared { get; }
}

/// <summary>How well a model predicts several outputs.</summary>
public sealed class MultiOutputMetrics
{
    internal MultiOutputMetrics(string[] names, UsableRows rows)
    {
        var sums = new (double Absolute, double Squared, double Mean, double Spread)[names.Length];
        foreach (var (labels, scores) in rows.Read())
        {
            for (var k = 0; k < sums.Length; k++)
            {
                // Welford's update, which does not cancel.
                var (own, error, deviation) = (sums[k], scores[k] - labels[k], labels[k] - sums[k].Mean);
                var mean = own.Mean + deviation / rows.Used;
                sums[k] = (own.Absolute + Math.Abs(error), own.Squared + error * error, mean, own.Spread + deviation * (labels[k] - mean));
            }
        }
        (RowsUsed, RowsSkipped) = (rows.Used, rows.Skipped);
        PerOutput = [.. sums.Select((own, k) => Of(names[k], own.Absolute, own.Squared, own.Spread))];
        MicroAverage = Of(
            "(micro average)",
            sums.Average(own => own.Absolute),
            sums.Average(own => own.Squared),
            sums.Average(own => own.Spread)
        );
        MacroAverage = new(
            "(macro average)",
            MicroAverage.MeanAbsoluteError,
            MicroAverage.MeanSquaredError,
            PerOutput.Average(output => output.RootMeanSquaredError),
            PerOutput.Select(output => output.RSquared).Where(double.IsFinite).DefaultIfEmpty(double.NaN).Average()
        );

        OutputMetrics Of(string name, double absolute, double squared, double spread) =>
            new(
                name,
                absolute / RowsUsed,
                squared / RowsUsed,
                Math.Sqrt(squared / RowsUsed),
                spread > 0 ? 1 - squared / spread : double.NaN
            );
    }

    /// <summary>Each output's errors, in the order of the scores.</summary>
    public IReadOnlyList<OutputMetrics> PerOutput { get; }

    /// <summary>Those of all outputs' errors together, in which outputs count by their variance.</summary>
    public OutputMetrics MicroAverage { get; }

    /// <summary>The mean of the outputs' metrics, leaving out any NaN.</summary>
    public OutputMetrics MacroAverage { get; }

    /// <summary>The rows that were evaluated.</summary>
    public long RowsUsed { get; }

    /// <summary>The rows that were left out for a missing or infinite label or score.</summary>
    public long RowsSkipped { get; }

    /// <summary>A table of the first outputs, and the averages.</summary>
    public override string ToString() =>
        MetricsTable.Of(
            ["MAE", "RMSE", "R²"],
            [
                .. PerOutput
                    .Append(MicroAverage)
                    .Append(MacroAverage)
                    .Select(own => (own.Name, new[] { own.MeanAbsoluteError, own.RootMeanSquaredError, own.RSquared })),
            ],
            nameof(PerOutput),
            $"Rows: {RowsUsed:N0} used, {RowsSkipped:N0} skipped."
        );
}
