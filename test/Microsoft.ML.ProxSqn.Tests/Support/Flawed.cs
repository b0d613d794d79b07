namespace ProxSqn.Tests;

public enum Flaw
{
    WildCell,
    HugeCell,
    ModerateCell,
    WildCellInAUselessFeature,
    WildCellInAnIndicator,
    ScatteredPlaceholders,
    RowInOtherUnits,
    WildLabel,
    WildCellAndWildLabel,
    TotalColumn,
    CopiedRow,
    MisspeltLabels,
    LabelsMisspeltTwice,
    ClassOfOneKey,
    OneHugeKey,
    TinyLastKey,
    NearlyFreeFeature,
}

/// <summary>Clean rows for any loss, and the same rows as a careless source would hand them over.</summary>
internal static class Flawed
{
    /// <summary>Four of the features matter, of which the last is an indicator. Keys rise with the row, in 30 steps.</summary>
    public static Table Clean(LossKind loss, Random random, int rows, double strength)
    {
        var table = Draws.Rows(
            loss,
            rows,
            _ =>
            {
                var x = random.Normals(12);
                x[3] = random.Next(4) == 0 ? 2 : 0;
                var z = strength * (x[0] - 0.7 * x[1] + 0.5 * x[2] + 0.5 * x[3]);
                var y = loss switch
                {
                    LossKind.Squared or LossKind.Huber or LossKind.Quantile => z + random.Normal(),
                    LossKind.Poisson or LossKind.Tweedie => random.Poisson(Math.Exp(Math.Min(0.5 * z, 6))),
                    LossKind.Gamma => Math.Exp(0.5 * z + 0.5 * random.Normal()),
                    LossKind.Softmax => random.Outcome(2 * z - 1) > 0 ? 0 : 1 + random.Outcome(2 * strength * x[2]),
                    _ => random.Outcome(2 * z),
                };
                return (x.Select((value, j) => j == 3 ? value / 2 : (value + j) * Math.Pow(10, j % 3 - 1)), y);
            }
        );
        return table with { Keys = [.. Enumerable.Range(0, rows).Select(i => 30.0 * i / rows).Select(Math.Floor)] };
    }

    public static bool Suits(this Flaw flaw, LossKind loss) =>
        flaw switch
        {
            Flaw.MisspeltLabels or Flaw.LabelsMisspeltTwice or Flaw.ClassOfOneKey => loss == LossKind.Softmax,
            Flaw.WildLabel or Flaw.WildCellAndWildLabel => loss is not (LossKind.Logistic or LossKind.Hinge or LossKind.Softmax),
            _ => true,
        };

    /// <summary>The table with the flaw. Only <see cref="Flaw.TotalColumn"/> is there in new rows too.</summary>
    public static Table With(this Table clean, Flaw flaw, Random random)
    {
        var table = clean with { X = [.. clean.X.Select(row => row.ToArray())], Y = [.. clean.Y], Keys = [.. clean.Keys] };
        var (rows, sign) = (table.Y.Length, 2 * random.Next(2) - 1);
        void Shift(int feature, double deviations) =>
            table.X[random.Next(rows)][feature] += (float)(deviations * Naive.Deviation(clean, feature));
        switch (flaw)
        {
            case Flaw.WildCell or Flaw.HugeCell or Flaw.ModerateCell:
                Shift(
                    0,
                    sign
                        * (
                            flaw == Flaw.WildCell ? 3000
                            : flaw == Flaw.HugeCell ? 1e25
                            : 25
                        )
                );
                return table;
            case Flaw.WildCellInAUselessFeature or Flaw.WildCellInAnIndicator:
                Shift(flaw == Flaw.WildCellInAnIndicator ? 3 : 7, sign * 9999);
                return table;
            case Flaw.ScatteredPlaceholders:
                foreach (var feature in new[] { 1, 1, 2, 5, 8, 9 })
                    table.X[random.Next(rows)][feature] = 9999;
                return table;
            case Flaw.RowInOtherUnits:
                var row = random.Next(rows);
                table.X[row] = [.. table.X[row].Select(value => 1000 * value)];
                return table;
            case Flaw.WildLabel or Flaw.WildCellAndWildLabel:
                table.Y[random.Next(rows)] = table.Loss is LossKind.Huber or LossKind.Quantile ? sign * 999_999 : 60;
                Shift(1, flaw == Flaw.WildLabel ? 0 : 3000);
                return table;
            case Flaw.TotalColumn:
                return table with { X = [.. table.X.Select(x => x.Append(1.8f * x[0] + x[1] + 32).ToArray())] };
            case Flaw.CopiedRow:
                Shift(2, 500);
                var wild = Enumerable.Range(0, rows).MaxBy(i => table.X[i][2]);
                return table.Pick([.. Enumerable.Range(0, rows), wild, wild, wild]);
            case Flaw.MisspeltLabels or Flaw.LabelsMisspeltTwice:
                for (var i = 0; i < 6; i++)
                    table.Y[random.Next(rows)] = 3 + (flaw == Flaw.MisspeltLabels ? i : i / 2);
                return table with { Classes = 9 };
            case Flaw.ClassOfOneKey:
                for (var i = rows - rows / 30; i < rows; i++)
                    (table.Y[i], table.X[i][7]) = (3, table.X[i][7] + 3);
                table.Y[rows / 2] = random.Next(2) == 0 ? 3 : table.Y[rows / 2];
                return table with { Classes = 4 };
            case Flaw.OneHugeKey:
                return table with { Keys = [.. Enumerable.Range(0, rows).Select(i => Math.Min(i / 3, 2.0))] };
            case Flaw.TinyLastKey:
                return table with { Keys = [.. Enumerable.Range(0, rows).Select(i => i < rows - 3 ? 0.0 : 1)] };
            default:
                return table;
        }
    }
}
