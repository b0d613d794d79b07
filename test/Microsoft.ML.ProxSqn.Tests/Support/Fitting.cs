using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests;

/// <summary>Reaches the trainer of any loss in one way.</summary>
internal static class Fitting
{
    public static ProxSqnOptionsBase Options(LossKind loss, Action<ProxSqnOptionsBase>? set = null)
    {
        ProxSqnOptionsBase options = loss switch
        {
            LossKind.Squared => new ProxSqnRegressionTrainer.Options(),
            LossKind.Huber => new ProxSqnRegressionTrainer.Options { HuberDelta = Naive.HuberDelta },
            LossKind.Quantile => new ProxSqnQuantileRegressionTrainer.Options { Quantile = Naive.Quantile },
            LossKind.Poisson => new ProxSqnPoissonRegressionTrainer.Options(),
            LossKind.Tweedie => new ProxSqnTweedieRegressionTrainer.Options(),
            LossKind.Gamma => new ProxSqnTweedieRegressionTrainer.Options { Power = 2 },
            LossKind.Logistic => new ProxSqnLogisticRegressionBinaryTrainer.Options(),
            LossKind.Hinge => new ProxSqnNonCalibratedBinaryTrainer.Options(),
            _ => new ProxSqnMaximumEntropyMulticlassTrainer.Options(),
        };
        set?.Invoke(options);
        return options;
    }

    public static IEstimator<ITransformer> Trainer(this MLContext context, ProxSqnOptionsBase options) =>
        options switch
        {
            ProxSqnRegressionTrainer.Options own => context.Regression.Trainers.ProxSqn(own),
            ProxSqnQuantileRegressionTrainer.Options own => context.Regression.Trainers.ProxSqnQuantileRegression(own),
            ProxSqnPoissonRegressionTrainer.Options own => context.Regression.Trainers.ProxSqnPoissonRegression(own),
            ProxSqnTweedieRegressionTrainer.Options own => context.Regression.Trainers.ProxSqnTweedieRegression(own),
            ProxSqnLogisticRegressionBinaryTrainer.Options own => context.BinaryClassification.Trainers.ProxSqnLogisticRegression(own),
            ProxSqnNonCalibratedBinaryTrainer.Options own => context.BinaryClassification.Trainers.ProxSqnNonCalibrated(own),
            _ => context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy((ProxSqnMaximumEntropyMulticlassTrainer.Options)options),
        };

    public static TrainingReport Fit(this Table table, Action<ProxSqnOptionsBase>? set = null, Action<int>? onRow = null)
    {
        var context = new MLContext(seed: 1);
        return context.Trainer(Options(table.Loss, set)).Fit(table.View(context, onRow)).GetTrainingReport();
    }

    /// <summary>A fit at a twentieth of λmax, unless <paramref name="set"/> says otherwise, which must converge.</summary>
    public static TrainingReport Solve(this Table table, Action<ProxSqnOptionsBase>? set = null, Action<int>? onRow = null)
    {
        var report = table.Fit(
            options =>
            {
                set?.Invoke(options);
                if (options.L1Regularization is null)
                    options.RelativeL1Regularization ??= 0.05;

                // A corner that is rounded off any more finely is lost in the margins' own rounding.
                if (table.Loss == LossKind.Quantile)
                    options.Tolerance = Math.Max(options.Tolerance, 1e-8);
            },
            onRow
        );
        Assert.True(report.Converged, report.ToString());
        return report;
    }

    public static RegularizationPath FitPath(this Table table, Action<ProxSqnOptionsBase>? set = null)
    {
        var context = new MLContext(seed: 1);
        return ((dynamic)context.Trainer(Options(table.Loss, set))).FitPath(table.View(context));
    }

    /// <summary>Without a penalty, unless <paramref name="set"/> says otherwise.</summary>
    public static InferenceReport Infer(
        this Table table,
        StandardErrorKind kind = StandardErrorKind.Robust,
        Action<ProxSqnOptionsBase>? set = null,
        Action<int>? onRow = null
    )
    {
        var (context, options) = (new MLContext(seed: 1), Options(table.Loss, options => options.L1Regularization = 0));
        set?.Invoke(options);
        return ((dynamic)context.Trainer(options)).Infer(table.View(context, onRow), kind);
    }

    /// <summary>All weights, class by class.</summary>
    public static double[] Weights(this TrainingReport report)
    {
        var weights = new double[report.FeatureCount * report.Biases.Count];
        foreach (var coefficient in report.Coefficients)
            weights[coefficient.ClassIndex * report.FeatureCount + coefficient.Index] = coefficient.Weight;
        return weights;
    }

    public static float[] Scores(this ITransformer model, IDataView data)
    {
        var scored = model.Transform(data);
        return scored.Schema["Score"].Type is VectorDataViewType
            ? [.. scored.GetColumn<float[]>("Score").SelectMany(row => row)]
            : [.. scored.GetColumn<float>("Score")];
    }
}
