using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests;

/// <summary>A small problem and a combination of options, both drawn from a seed. It prints what was drawn.</summary>
internal sealed class RandomFit
{
    private readonly Random _random;
    private readonly List<string> _drawn = [];

    public RandomFit(int seed, LossKind? loss = null)
    {
        _random = new Random(seed);
        Table = DrawRows(loss ?? (LossKind)_random.Next(Enum.GetValues<LossKind>().Length));
        Options = Fitting.Options(Table.Loss, DrawOptions);
    }

    public Table Table { get; }

    public ProxSqnOptionsBase Options { get; }

    public TrainingReport Fit()
    {
        var context = new MLContext(seed: 1);
        return context.Trainer(Options).Fit(Table.View(context)).GetTrainingReport();
    }

    public override string ToString() => $"{Table.Loss} {Table.Y.Length}x{Table.Width} {string.Join(' ', _drawn)}";

    private Table DrawRows(LossKind loss)
    {
        var table = Table.Random(loss, _random.Next(), _random.Next(12, 200), _random.Next(4, 40)) with { IsSparse = _random.Next(2) == 0 };
        if (Has("category", 0.3))
        {
            var levels = _random.Next(3, 25);
            table = table with
            {
                X =
                [
                    .. table.X.Select(row =>
                        row.Take(3)
                            .Concat(Draws.OneHot((int)(levels * Math.Pow(_random.NextDouble(), 2)), levels).Select(one => (float)one))
                            .ToArray()
                    ),
                ],
            };
        }
        if (Has("copy", 0.1))
            Array.ForEach(table.X, row => row[^1] = 2 * row[0]);
        if (Has("units", 0.15) && MathF.ScaleB(1, Pick("2^", -50, 50)) is var unit)
            table = table with { X = [.. table.X.Select(row => row.Select(value => value * unit).ToArray())] };
        if (Has("weights", 0.25))
            table = table with { Weights = [.. table.Y.Select(_ => Math.Exp(_random.Normal()))] };
        if (loss is LossKind.Logistic or LossKind.Hinge or LossKind.Softmax)
            return table;
        if (Has("ties", 0.25))
            table = table with { Y = [.. table.Y.Select(y => Math.Ceiling(y / 2))] };
        if (Has("labels", 0.3) && Pick("*", 1e-18, 1e-6, 1e6, 1e15) is var scale)
            table = table with { Y = [.. table.Y.Select(y => y * scale)] };
        return table;
    }

    private void DrawOptions(ProxSqnOptionsBase options)
    {
        (options.ExampleWeightColumnName, options.NumberOfThreads) = ("Weight", 1);
        if (options is ProxSqnQuantileRegressionTrainer.Options quantile)
            quantile.Quantile = Pick("q", 0.01, 0.1, 0.5, 0.5, 0.9, 0.99);
        if (options is ProxSqnRegressionTrainer.Options { HuberDelta: not null } huber)
            huber.HuberDelta = Has("unitdelta", 0.3) && Table.Y.Max() < 1e9 ? 1 : Pick("delta", 0.001, 0.1, 1) * Table.Y.Average(Math.Abs);
        if (!Has("chosen", 0.3))
            options.RelativeL1Regularization = Pick("l1=", 0.5, 0.1, 0.02, 0.002);
        if (Has("curvature", 0.3))
            options.Curvature = Pick("", CurvatureKind.HessianFree, CurvatureKind.RankOne, CurvatureKind.None, CurvatureKind.Diagonal);
        if (Has("net", 0.2))
            options.L1Ratio = 0.5;
        (options.FitBias, options.Standardize, options.Refit) = (!Has("nobias", 0.2), !Has("raw", 0.2), Has("refit", 0.2));
        if (Has("group", 0.15))
        {
            options.FeatureRules.Add(
                new()
                {
                    Index = 3,
                    Count = Table.Width - 3,
                    IsGroup = true,
                }
            );
        }
        else
        {
            options.EnforceNonNegativity = Has("positive", 0.1);
        }
        if (Has("factor", 0.2))
            options.FeatureRules.Add(new() { Index = 0, PenaltyFactor = Pick("", 0, 0.01, 100) });
        if (Has("bound", 0.15))
            options.FeatureRules.Add(new() { Index = 1, UpperBound = 0.1 });
    }

    private bool Has(string name, double chance)
    {
        var has = _random.NextDouble() < chance;
        if (has)
            _drawn.Add(name);
        return has;
    }

    private T Pick<T>(string name, params T[] choices)
    {
        var choice = choices[_random.Next(choices.Length)];
        _drawn.Add($"{name}{choice}");
        return choice;
    }
}
