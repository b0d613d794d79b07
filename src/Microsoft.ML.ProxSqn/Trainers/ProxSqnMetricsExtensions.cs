using Microsoft.ML.Trainers.ProxSqn;
using Microsoft.ML.Trainers.ProxSqn.Fitting;
using Microsoft.ML.Trainers.ProxSqn.Metrics;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML;

/// <summary>Evaluates vector scores, which ML.NET's own evaluators refuse.</summary>
public static class ProxSqnMetricsExtensions
{
    /// <summary>The errors of each output, and their averages.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="data">Scored rows.</param>
    /// <param name="labelColumnName">A vector of numbers.</param>
    /// <param name="scoreColumnName">A vector of Single with the same outputs.</param>
    public static MultiOutputMetrics EvaluateMultiOutput(
        this RegressionCatalog catalog,
        IDataView data,
        string labelColumnName = "Label",
        string scoreColumnName = "Score"
    )
    {
        ArgumentNullException.ThrowIfNull(catalog);
        ArgumentNullException.ThrowIfNull(data);
        var (names, rows) = OutputLabels.Scored(data, labelColumnName, scoreColumnName, LabelDomain.Numbers);
        return new MultiOutputMetrics(names, new UsableRows(rows));
    }

    /// <summary>The metrics of each tag, and their averages. Ranking keeps every score in memory, at four to eight bytes each.</summary>
    /// <param name="catalog">The catalog.</param>
    /// <param name="data">Scored rows.</param>
    /// <param name="labelColumnName">A vector of Boolean, or a list of keys.</param>
    /// <param name="scoreColumnName">A vector of Single: the log-odds of the same tags.</param>
    /// <param name="threshold">The probability above which a tag counts as predicted.</param>
    public static MultiLabelMetrics EvaluateMultiLabel(
        this BinaryClassificationCatalog catalog,
        IDataView data,
        string labelColumnName = "Label",
        string scoreColumnName = "Score",
        double threshold = 0.5
    )
    {
        ArgumentNullException.ThrowIfNull(catalog);
        ArgumentNullException.ThrowIfNull(data);
        OptionChecks.Require(nameof(threshold), threshold, threshold is > 0 and < 1, "a probability above 0 and below 1");
        var (names, rows) = OutputLabels.Scored(data, labelColumnName, scoreColumnName, LabelDomain.Tags);
        return new MultiLabelMetrics(names, new UsableRows(rows), Math.Log(threshold / (1 - threshold)));
    }
}
