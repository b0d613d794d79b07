using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace ProxSqn.Tests;

internal static class Draws
{
    public static double Normal(this Random random) =>
        Math.Sqrt(-2 * Math.Log(1 - random.NextDouble())) * Math.Cos(2 * Math.PI * random.NextDouble());

    public static double[] Normals(this Random random, int count) => [.. Enumerable.Range(0, count).Select(_ => random.Normal())];

    /// <summary>1 with the chance that has these log-odds, and otherwise 0.</summary>
    public static double Outcome(this Random random, double logOdds) => random.NextDouble() < Chance(logOdds) ? 1 : 0;

    public static double Chance(double logOdds) => 1 / (1 + Math.Exp(-logOdds));

    public static double Poisson(this Random random, double mean)
    {
        var count = 0;
        for (var product = random.NextDouble(); product > Math.Exp(-mean); product *= random.NextDouble())
            count++;
        return count;
    }

    public static Table Rows(LossKind loss, int count, Func<int, (IEnumerable<double> X, double Y)> row)
    {
        var rows = Enumerable.Range(0, count).Select(row).Select(one => (X: one.X.Select(value => (float)value).ToArray(), one.Y)).ToList();
        return new Table(loss, [.. rows.Select(one => one.X)], [.. rows.Select(one => one.Y)]);
    }

    public static IEnumerable<double> OneHot(int level, int levels) => Enumerable.Range(0, levels).Select(j => j == level ? 1.0 : 0);

    public static Table Slice(this Table table, int first, int count) => table.Pick(Enumerable.Range(first, count));
}
