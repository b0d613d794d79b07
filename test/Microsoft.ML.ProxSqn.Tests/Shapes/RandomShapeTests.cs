namespace ProxSqn.Tests.Shapes;

/// <summary>Small tables of awkward columns, under random options.</summary>
public class RandomShapeTests
{
    public static TheoryData<int> Seeds => [.. Enumerable.Range(0, 27)];

    [Theory]
    [MemberData(nameof(Seeds))]
    public void TheModelIsProvedAndScoresAsItWasFitted(int seed)
    {
        var random = new Random(seed);
        var (loss, rows) = ((LossKind)(seed % 9), (int)Math.Pow(10, 0.8 + 2 * random.NextDouble()));
        var plain = Table.Random(loss, seed, rows, 1 + random.Next(7));
        var kinds = Enumerable.Range(0, plain.Width).Select(_ => random.Next(10)).ToList();
        var table = plain with { X = [.. plain.X.Select(row => row.SelectMany((value, j) => Awkward(value / MathF.Pow(10, j % 5 - 2), kinds[j], random)).ToArray())], IsSparse = random.Next(2) == 0 };
        var model = table.FitShapes(options =>
        {
            options.RelativeL1Regularization = random.Next(2) == 0 ? null : Math.Pow(10, -2 * random.NextDouble());
            (options.L1Ratio, options.Refit, options.FitBias) = (random.Next(5) == 0 ? 0.5 : null, random.Next(8) == 0 && !kinds.Contains(5), random.Next(8) > 0);
            options.Standardize = random.Next(6) > 0 || kinds.Contains(5);
            if (loss != LossKind.Softmax && random.Next(3) == 0)
                options.FeatureRules = [new() { Index = random.Next(table.Width), Monotone = (Monotonicity)random.Next(3), PenaltyFactor = random.Next(3) }];
        }, random.Next(3) == 0 ? random.Next(3) : null);

        var report = model.GetTrainingReport();
        Assert.Equal(rows, report.RowsUsed);
        Expect.Close(report.TrainingLoss, model.MeanLoss(table), 2e-3, report.NullTrainingLoss);
    }

    private static float[] Awkward(float value, int kind, Random random) =>
        kind switch
        {
            0 => [random.Next(4) == 0 ? float.NaN : value],
            1 => [value > 1 ? 7 : float.NaN],
            2 => [value > 1 ? -3 : 2],
            3 => [.. Draws.OneHot((int)Math.Clamp(value + 1, 0, 4), 4).Select(hot => (float)(hot / 4))],
            4 => [value, value, 5],
            5 => [value * 1e-20f, value * 1e20f],
            6 => [MathF.Round(value) + 1000],
            7 => [-Math.Max(0, value - 1)],
            8 => [MathF.Exp(3 * value)],
            _ => [value],
        };
}
