namespace ProxSqn.Tests.Shapes;

/// <summary>Tables whose effects are not straight, and fits with shapes.</summary>
internal static class Bent
{
    public static readonly string[] Names = ["wave", "jump", "line", "count", "flag", "holes", "kind.a", "kind.b", "kind.c", "noise"];

    /// <summary>With <paramref name="levels"/>, every number has at most that many values, so that its codes are exact.</summary>
    public static Table Table(LossKind loss, int rows, int seed = 1, int levels = 1 << 20)
    {
        var random = new Random(seed);
        return Draws.Rows(
            loss,
            rows,
            i =>
            {
                var (kind, holes) = (random.Next(3), random.Next(8) == 0 ? double.NaN : Uniform());
                double[] x =
                [
                    Uniform(),
                    100 * Uniform() + 1000,
                    -Uniform(),
                    random.Next(6),
                    random.Next(2),
                    holes,
                    .. Draws.OneHot(kind, 3),
                    Uniform(),
                ];
                var z =
                    Math.Sin(7 * x[0])
                    + (x[1] > 1060 ? 1 : 0)
                    + x[2]
                    + (x[3] > 2 && kind == 1 ? 1.5 : 0)
                    + 0.5 * x[4]
                    + (double.IsNaN(holes) ? -1.5 : holes)
                    - 0.8;
                return (
                    x,
                    loss switch
                    {
                        LossKind.Squared or LossKind.Huber or LossKind.Quantile => z + 0.3 * random.Normal(),
                        LossKind.Poisson or LossKind.Tweedie => random.Poisson(Math.Exp(z)),
                        LossKind.Gamma => Math.Exp(z + 0.3 * random.Normal()),
                        LossKind.Softmax => random.Outcome(2 * z) > 0 ? 0 : 1 + random.Outcome(12 * (Math.Abs(x[9] - 0.5) - 0.25)),
                        _ => random.Outcome(2 * z),
                    }
                );
            }
        ) with
        {
            Names = Names,
        };

        double Uniform() => random.Next(levels) / (double)levels;
    }

    public static ShapeEstimator Estimator(MLContext context, LossKind loss, Action<ProxSqnOptionsBase>? set = null, int? pairs = null) =>
        ((dynamic)context.Trainer(Fitting.Options(loss, set))).WithShapes(new ShapeOptions { MaximumNumberOfPairs = pairs });

    public static ITransformer FitShapes(this Table table, Action<ProxSqnOptionsBase>? set = null, int? pairs = null)
    {
        var context = new MLContext(seed: 1);
        var model = Estimator(context, table.Loss, set, pairs).Fit(table.View(context));
        Assert.True(model.GetTrainingReport().Converged, model.GetTrainingReport().ToString());
        return model;
    }

    /// <summary>A quick fit with a given penalty.</summary>
    public static ITransformer SolveShapes(this Table table, Action<ProxSqnOptionsBase>? set = null, int? pairs = null) =>
        table.FitShapes(
            options =>
            {
                options.RelativeL1Regularization = 0.03;
                set?.Invoke(options);
            },
            pairs
        );

    /// <summary>Each row's margins, from its scores. A softmax's are up to a constant.</summary>
    public static double[][] Margins(this ITransformer model, Table table) =>
        [
            .. model
                .Scores(table.View(new MLContext()))
                .Select(score =>
                    table.Loss is LossKind.Poisson or LossKind.Tweedie or LossKind.Gamma or LossKind.Softmax ? Math.Log(score) : score
                )
                .Chunk(table.Classes),
        ];

    public static double MeanLoss(this ITransformer model, Table table) =>
        model.Margins(table).Select((z, i) => Naive.Loss(table.Loss, table.Y[i], z)).Average();

    public static ITransformer FitLines(this Table table)
    {
        var context = new MLContext(seed: 1);
        return context
            .Transforms.ReplaceMissingValues("Features")
            .Append(context.Trainer(Fitting.Options(table.Loss)))
            .Fit(table.View(context));
    }

    /// <summary>The same rows with one slot set.</summary>
    public static Table With(this Table table, int slot, float value) =>
        table with
        {
            X = [.. table.X.Select(row => row.Select((own, j) => j == slot ? value : own).ToArray())],
        };
}
