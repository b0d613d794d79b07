using Microsoft.ML.Trainers.ProxSqn;

namespace Microsoft.ML;

/// <summary>Adds the ProxSqn trainers to ML.NET's catalogs. They need no normalized or cached data, and no tuning.</summary>
public static class ProxSqnCatalog
{
    /// <summary>Lasso and elastic-net regression with squared loss, or with Huber loss to resist outliers.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="labelColumnName">The label column.</param>
    /// <param name="featureColumnName">The feature column, a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">A numeric column of row weights.</param>
    /// <param name="l1Regularization">l1, on the scale of the mean loss, as in glmnet. By default it is chosen by validation.</param>
    /// <param name="l2Regularization">l2.</param>
    /// <param name="maximumNumberOfIterations">The most stages.</param>
    public static ProxSqnRegressionTrainer ProxSqn(
        this RegressionCatalog.RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnRegressionTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net regression with squared loss, or with Huber loss to resist outliers.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnRegressionTrainer ProxSqn(
        this RegressionCatalog.RegressionTrainers catalog,
        ProxSqnRegressionTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net Cox regression, for the time to an event with censoring.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="labelColumnName">The time of the event, or when the row was last seen without it.</param>
    /// <param name="featureColumnName">The feature column, a vector of <see cref="float"/> of known size.</param>
    /// <param name="exampleWeightColumnName">A numeric column of row weights.</param>
    /// <param name="l1Regularization">l1, on the scale of the mean loss, as in glmnet. By default it is chosen by validation.</param>
    /// <param name="l2Regularization">l2.</param>
    /// <param name="maximumNumberOfIterations">The most stages.</param>
    /// <param name="eventColumnName">A column that is true or 1 for an event, and false or 0 for a censored row.</param>
    public static ProxSqnCoxRegressionTrainer ProxSqnCoxRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null,
        string eventColumnName = "Event"
    )
    {
        var options = Options<ProxSqnCoxRegressionTrainer.Options>(
            labelColumnName,
            featureColumnName,
            exampleWeightColumnName,
            l1Regularization,
            l2Regularization,
            maximumNumberOfIterations
        );
        options.EventColumnName = eventColumnName;
        return new(catalog, options);
    }

    /// <summary>Lasso and elastic-net Cox regression, for the time to an event with censoring.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnCoxRegressionTrainer ProxSqnCoxRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        ProxSqnCoxRegressionTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net Poisson regression, for counts and rates.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnPoissonRegressionTrainer ProxSqnPoissonRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnPoissonRegressionTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net Poisson regression, for counts and rates.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnPoissonRegressionTrainer ProxSqnPoissonRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        ProxSqnPoissonRegressionTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net Tweedie and Gamma regression with a log link, for amounts such as insurance claims.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnTweedieRegressionTrainer ProxSqnTweedieRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnTweedieRegressionTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net Tweedie and Gamma regression with a log link, for amounts such as insurance claims.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnTweedieRegressionTrainer ProxSqnTweedieRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        ProxSqnTweedieRegressionTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net quantile regression: the median, or the ends of a prediction interval.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnQuantileRegressionTrainer ProxSqnQuantileRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnQuantileRegressionTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net quantile regression: the median, or the ends of a prediction interval.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnQuantileRegressionTrainer ProxSqnQuantileRegression(
        this RegressionCatalog.RegressionTrainers catalog,
        ProxSqnQuantileRegressionTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net logistic regression.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnLogisticRegressionBinaryTrainer ProxSqnLogisticRegression(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnLogisticRegressionBinaryTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net logistic regression.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnLogisticRegressionBinaryTrainer ProxSqnLogisticRegression(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog,
        ProxSqnLogisticRegressionBinaryTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>A lasso or elastic-net linear support vector machine, with squared hinge loss. It gives no probabilities.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnNonCalibratedBinaryTrainer ProxSqnNonCalibrated(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnNonCalibratedBinaryTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>A lasso or elastic-net linear support vector machine, with squared hinge loss. It gives no probabilities.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnNonCalibratedBinaryTrainer ProxSqnNonCalibrated(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog,
        ProxSqnNonCalibratedBinaryTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net regression of several outputs at once, with squared loss.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnMultiOutputTrainer ProxSqnMultiOutput(
        this RegressionCatalog.RegressionTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnMultiOutputTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net regression of several outputs at once, with squared loss.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnMultiOutputTrainer ProxSqnMultiOutput(
        this RegressionCatalog.RegressionTrainers catalog,
        ProxSqnMultiOutputTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net logistic regression for rows that have any number of tags.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnMultiLabelTrainer ProxSqnMultiLabel(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnMultiLabelTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net logistic regression for rows that have any number of tags.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnMultiLabelTrainer ProxSqnMultiLabel(
        this BinaryClassificationCatalog.BinaryClassificationTrainers catalog,
        ProxSqnMultiLabelTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    /// <summary>Lasso and elastic-net multinomial logistic regression.</summary>
    /// <inheritdoc cref="ProxSqn(RegressionCatalog.RegressionTrainers, string, string, string, double?, double, int?)" path="/param"/>
    public static ProxSqnMaximumEntropyMulticlassTrainer ProxSqnMaximumEntropy(
        this MulticlassClassificationCatalog.MulticlassClassificationTrainers catalog,
        string labelColumnName = "Label",
        string featureColumnName = "Features",
        string? exampleWeightColumnName = null,
        double? l1Regularization = null,
        double l2Regularization = 0,
        int? maximumNumberOfIterations = null
    ) =>
        new(
            catalog,
            Options<ProxSqnMaximumEntropyMulticlassTrainer.Options>(
                labelColumnName,
                featureColumnName,
                exampleWeightColumnName,
                l1Regularization,
                l2Regularization,
                maximumNumberOfIterations
            )
        );

    /// <summary>Lasso and elastic-net multinomial logistic regression.</summary>
    /// <param name="catalog">The catalog of trainers.</param>
    /// <param name="options">The options, which are copied.</param>
    public static ProxSqnMaximumEntropyMulticlassTrainer ProxSqnMaximumEntropy(
        this MulticlassClassificationCatalog.MulticlassClassificationTrainers catalog,
        ProxSqnMaximumEntropyMulticlassTrainer.Options options
    ) => new(catalog, options ?? throw new ArgumentNullException(nameof(options)));

    private static TOptions Options<TOptions>(string label, string features, string? weight, double? l1, double l2, int? iterations)
        where TOptions : ProxSqnOptionsBase, new() =>
        new()
        {
            LabelColumnName = label,
            FeatureColumnName = features,
            ExampleWeightColumnName = weight,
            L1Regularization = l1,
            L2Regularization = l2,
            MaximumNumberOfIterations = iterations,
        };
}
