using Microsoft.ML.Trainers.ProxSqn.Metrics;

namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The metrics of one tag, or an average of them.</summary>
public sealed class TagMetrics
{
    internal TagMetrics(string name, long support) => (Name, Support) = (name, support);

    /// <summary>The tag's name.</summary>
    public string Name { get; }

    /// <summary>The rows that have it. For an average, the sum over all tags.</summary>
    public long Support { get; }

    /// <summary>The share of its predictions that are right, or 0 if there are none.</summary>
    public double Precision { get; internal init; }

    /// <summary>The share of its rows that it is predicted for, or 0 if there are none.</summary>
    public double Recall { get; internal init; }

    /// <summary>The harmonic mean of those two.</summary>
    public double F1Score { get; internal init; }

    /// <summary>The share of all rows that are right about it. On average it is 1 less the Hamming loss.</summary>
    public double Accuracy { get; internal init; }

    /// <summary>The mean logistic loss, with the natural logarithm.</summary>
    public double LogLoss { get; internal init; }

    /// <summary>The chance that a row with it outscores a row without. It is NaN unless there are both.</summary>
    public double AreaUnderRocCurve { get; internal init; }

    /// <summary>The mean precision at the score of each of its rows. It is NaN if there are none.</summary>
    public double AveragePrecision { get; internal init; }
}

/// <summary>How well a model predicts the tags of rows.</summary>
public sealed class MultiLabelMetrics
{
    internal MultiLabelMetrics(string[] names, UsableRows rows, double leastScore)
    {
        var (tags, exact) = (Array.ConvertAll(names, _ => new TagScores()), 0L);
        foreach (var (labels, scores) in rows.Read())
        {
            var isExact = true;
            for (var k = 0; k < tags.Length; k++)
            {
                var (isPresent, isPredicted) = (labels[k] == 1, scores[k] > leastScore);
                tags[k].Add(scores[k], isPresent, isPredicted);
                isExact &= isPresent == isPredicted;
            }
            exact += isExact ? 1 : 0;
        }
        (RowsUsed, RowsSkipped, SubsetAccuracy) = (rows.Used, rows.Skipped, (double)exact / rows.Used);
        PerTag = [.. tags.Select((tag, k) => TagScores.Metrics(names[k], [tag]))];
        MicroAverage = TagScores.Metrics("(micro average)", tags);
        MacroAverage = new("(macro average)", MicroAverage.Support)
        {
            Precision = Mean(tag => tag.Precision),
            Recall = Mean(tag => tag.Recall),
            F1Score = Mean(tag => tag.F1Score),
            Accuracy = MicroAverage.Accuracy,
            LogLoss = MicroAverage.LogLoss,
            AreaUnderRocCurve = Mean(tag => tag.AreaUnderRocCurve),
            AveragePrecision = Mean(tag => tag.AveragePrecision),
        };

        double Mean(Func<TagMetrics, double> metric) => PerTag.Select(metric).Where(double.IsFinite).DefaultIfEmpty(double.NaN).Average();
    }

    /// <summary>Each tag's metrics, in the order of the scores.</summary>
    public IReadOnlyList<TagMetrics> PerTag { get; }

    /// <summary>Those of all pairs of a row and a tag together, in which common tags count for more.</summary>
    public TagMetrics MicroAverage { get; }

    /// <summary>The mean of the tags' metrics, leaving out any NaN.</summary>
    public TagMetrics MacroAverage { get; }

    /// <summary>The share of rows that are right about every tag.</summary>
    public double SubsetAccuracy { get; }

    /// <summary>The rows that were evaluated.</summary>
    public long RowsUsed { get; }

    /// <summary>The rows that were left out for a missing or infinite label or score.</summary>
    public long RowsSkipped { get; }

    /// <summary>A table of the first tags, and the averages.</summary>
    public override string ToString() =>
        MetricsTable.Of(
            ["support", "precision", "recall", "F1", "AUC", "log-loss"],
            [
                .. PerTag
                    .Append(MicroAverage)
                    .Append(MacroAverage)
                    .Select(own =>
                        (own.Name, new[] { own.Support, own.Precision, own.Recall, own.F1Score, own.AreaUnderRocCurve, own.LogLoss })
                    ),
            ],
            nameof(PerTag),
            $"Rows: {RowsUsed:N0} used, {RowsSkipped:N0} skipped; {SubsetAccuracy:0.0%} are right about every tag."
        );
}
