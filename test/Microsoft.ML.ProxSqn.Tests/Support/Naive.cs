using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace ProxSqn.Tests;

/// <summary>The objective straight from its definition, with none of the library's code.</summary>
internal static class Naive
{
    public const double HuberDelta = 1.5,
        Quantile = 0.7;

    public static double Loss(LossKind loss, double y, params double[] z) =>
        loss switch
        {
            LossKind.Squared => (z[0] - y) * (z[0] - y) / 2,
            LossKind.Huber => Math.Abs(z[0] - y) <= HuberDelta
                ? (z[0] - y) * (z[0] - y) / 2
                : HuberDelta * (Math.Abs(z[0] - y) - HuberDelta / 2),
            LossKind.Quantile => Math.Max(Quantile * (y - z[0]), (Quantile - 1) * (y - z[0])),
            LossKind.Poisson => Math.Exp(z[0]) - y * z[0] - y + (y > 0 ? y * Math.Log(y) : 0),
            LossKind.Tweedie => 2 * Math.Exp(z[0] / 2) + (y > 0 ? 2 * y * Math.Exp(-z[0] / 2) : 0) - 4 * Math.Sqrt(y),
            LossKind.Gamma => z[0] - Math.Log(y) + y * Math.Exp(-z[0]) - 1,
            LossKind.Logistic => Math.Max(z[0], 0) + Math.Log(1 + Math.Exp(-Math.Abs(z[0]))) - y * z[0],
            LossKind.Hinge => Math.Pow(Math.Max(0, 1 - (2 * y - 1) * z[0]), 2) / 2,
            _ => z.Max() + Math.Log(z.Sum(margin => Math.Exp(margin - z.Max()))) - z[(int)y],
        };

    /// <summary>The weighted mean loss of the report's model.</summary>
    public static double MeanLoss(Table table, TrainingReport report) =>
        Enumerable
            .Range(0, table.Y.Length)
            .Sum(i =>
            {
                var z = report.Biases.Select(bias => bias + table.Offsets[i]).ToArray();
                foreach (var coefficient in report.Coefficients)
                    z[coefficient.ClassIndex] += coefficient.Weight * table.X[i][coefficient.Index];
                return table.Weights[i] * Loss(table.Loss, table.Y[i], z);
            }) / table.Weights.Sum();

    /// <summary>The objective of the report's model, with the penalty on standardized weights.</summary>
    public static double Objective(Table table, TrainingReport report) =>
        MeanLoss(table, report)
        + report.Coefficients.Sum(coefficient =>
        {
            var effect = coefficient.Weight * Deviation(table, coefficient.Index);
            return report.L1Regularization * Math.Abs(effect) + report.L2Regularization * effect * effect / 2;
        });

    public static double Deviation(Table table, int column)
    {
        var mean = table.X.Select((row, i) => table.Weights[i] * row[column]).Sum() / table.Weights.Sum();
        return Math.Sqrt(table.X.Select((row, i) => table.Weights[i] * Math.Pow(row[column] - mean, 2)).Sum() / table.Weights.Sum());
    }
}
