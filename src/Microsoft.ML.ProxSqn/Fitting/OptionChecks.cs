using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Checks options, and turns them into the solver's settings.</summary>
internal static class OptionChecks
{
    private const int DefaultStages = 2000;

    public static FitSettings ToSettings(ProxSqnOptionsBase options, int seed) =>
        new(
            new StepSettings(
                options.Curvature,
                options.BatchSize,
                options.HessianBatchSize,
                options.StepsPerStage,
                options.CurvatureInterval,
                options.StepSize,
                options.DiagonalShrinkage
            ),
            new Goal(options.Tolerance, options.MaximumNumberOfIterations ?? DefaultStages, IsProved: true),
            (ulong)seed
        )
        {
            L1 = options.L1Regularization,
            RelativeL1 = options.RelativeL1Regularization,
            L2 = options.L2Regularization,
            L1Ratio = options.L1Ratio,
            UsesAllFolds = options.GivenFolds is not null,
            Search = options.PenaltySearch,
            Selection = options.PenaltySelection,
            MostFeatures = options.MaximumNumberOfFeatures,
            Refit = options.Refit,
        };

    public static void Check(ProxSqnOptionsBase options)
    {
        ColumnName(nameof(options.LabelColumnName), options.LabelColumnName ?? "");
        ColumnName(nameof(options.FeatureColumnName), options.FeatureColumnName ?? "");
        ColumnName(nameof(options.ExampleWeightColumnName), options.ExampleWeightColumnName);
        ColumnName(nameof(options.OffsetColumnName), options.OffsetColumnName);
        ColumnName(nameof(options.SamplingKeyColumnName), options.SamplingKeyColumnName);
        ColumnName(nameof(options.TimeColumnName), options.TimeColumnName);
        CheckPenalty(options);
        CheckGroups(options);
        CheckConcavity(options);
        CheckSearch(options);
        for (var i = 0; i < options.FeatureRules.Count; i++)
            CheckRule(options.FeatureRules[i], $"{nameof(options.FeatureRules)}[{i}]");
        if (
            options is ProxSqnMaximumEntropyMulticlassTrainer.Options
            && options.FeatureRules.Any(rule => rule.Monotone != Monotonicity.None)
        )
            throw new ArgumentException(
                "FeatureRules ask for a Monotone feature, but no feature can raise the probabilities of all classes. Leave Monotone at None, or use a binary trainer for each class."
            );
        if (options.CustomPenalty is not null)
            CheckCustomPenalty(options);

        Positive(nameof(ProxSqnBinaryOptionsBase.PositiveInstanceWeight), options.PositiveWeight);
        Require(
            nameof(options.Tolerance),
            options.Tolerance,
            options.Tolerance is > 0 and < double.PositiveInfinity,
            "a finite number above 0, such as 1e-6"
        );
        Require(
            nameof(options.Curvature),
            (int)options.Curvature,
            Enum.IsDefined(options.Curvature),
            "Auto, RankOne, SampledHessian, None, HessianFree or Diagonal"
        );
        Positive(nameof(options.MaximumNumberOfIterations), options.MaximumNumberOfIterations);
        Positive(nameof(options.BatchSize), options.BatchSize);
        Positive(nameof(options.HessianBatchSize), options.HessianBatchSize);
        Positive(nameof(options.StepsPerStage), options.StepsPerStage);
        Positive(nameof(options.CurvatureInterval), options.CurvatureInterval);
        Positive(nameof(options.StepSize), options.StepSize);
        Require(
            nameof(options.DiagonalShrinkage),
            options.DiagonalShrinkage,
            options.DiagonalShrinkage is > 0 and < 1,
            "above 0 and below 1"
        );
        Positive(nameof(options.NumberOfThreads), options.NumberOfThreads);
        Positive(nameof(options.MaximumMemoryInBytes), options.MaximumMemoryInBytes);
        if (options.Cluster is { Size: > 1 } ranks && (ranks.Rank < 0 || ranks.Rank >= ranks.Size))
            throw new ArgumentException(
                $"Cluster has the Rank {ranks.Rank} and the Size {ranks.Size}. Number the ranks from 0 to Size - 1."
            );
        if (options.SpillFolder is { } folder && (string.IsNullOrWhiteSpace(folder) || folder.Contains('\0')))
        {
            throw new ArgumentException(
                "SpillFolder is not a path. Name a folder, leave it null for the temporary folder, or set SpillToDisk to false."
            );
        }
    }

    /// <summary>Throws if the value is set and not as it must be.</summary>
    public static void Require(string name, double? value, bool isRight, string expected)
    {
        if (value is not null && !isRight)
            throw new ArgumentOutOfRangeException(name, FormattableString.Invariant($"{name} is {value}, but must be {expected}."));
    }

    public static void Positive(string name, double? value) =>
        Require(name, value, value is > 0 and < double.PositiveInfinity, "a finite number above 0");

    private static void NotNegative(string name, double? value) =>
        Require(name, value, value is >= 0 and < double.PositiveInfinity, "a finite number that is 0 or more");

    public static void ColumnName(string name, string? value)
    {
        if (value is not null && string.IsNullOrWhiteSpace(value))
            throw new ArgumentException($"{name} is empty. Give the name of a column.", name);
    }

    private static void CheckPenalty(ProxSqnOptionsBase options)
    {
        NotNegative(nameof(options.L1Regularization), options.L1Regularization);
        NotNegative(nameof(options.RelativeL1Regularization), options.RelativeL1Regularization);
        NotNegative(nameof(options.L2Regularization), options.L2Regularization);
        Require(nameof(options.L1Ratio), options.L1Ratio, options.L1Ratio is >= 0 and <= 1, "from 0 (ridge) to 1 (lasso)");

        if (options is { L1Regularization: not null, RelativeL1Regularization: not null })
        {
            throw new ArgumentException("L1Regularization and RelativeL1Regularization both set l1. Leave one of them null.");
        }
        if (options is { L1Ratio: not null, L2Regularization: not 0 })
        {
            throw new ArgumentException("L1Ratio and L2Regularization both set l2. Leave L1Ratio null, or L2Regularization at 0.");
        }
        if (options.L1Ratio == 0 && (options.L1Regularization ?? options.RelativeL1Regularization) is not null)
        {
            throw new ArgumentException(
                "An L1Ratio of 0 is ridge regression with l2 chosen, but l1 is given. Leave l1 null; "
                    + "or, to give l2, leave L1Ratio null, set L1Regularization to 0 and set L2Regularization."
            );
        }
    }

    private static void CheckGroups(ProxSqnOptionsBase options)
    {
        Require(nameof(options.GroupRatio), options.GroupRatio, options.GroupRatio is >= 0 and <= 1, "from 0 (lasso) to 1 (group lasso)");
        if (
            options
            is { GroupClasses: true }
                and not (
                    ProxSqnMaximumEntropyMulticlassTrainer.Options
                    or ProxSqnMultiOutputTrainer.Options
                    or ProxSqnMultiLabelTrainer.Options
                )
        )
        {
            throw new ArgumentException(
                "GroupClasses ties a feature's weights for all classes together, but this trainer has one weight a feature. "
                    + "Leave it false, or use ProxSqnMaximumEntropy."
            );
        }
    }

    private static void CheckConcavity(ProxSqnOptionsBase options)
    {
        var (shape, least) = (options.PenaltyShape, options.PenaltyShape == PenaltyShape.Mcp ? 1 : 2);
        Require(nameof(options.PenaltyShape), (int)shape, Enum.IsDefined(shape), "L1, Mcp or Scad");
        if (shape == PenaltyShape.L1)
        {
            if (options.Concavity is not null)
                throw new ArgumentException(
                    "Concavity is set, but the lasso has none. Set PenaltyShape to Mcp or Scad, or leave Concavity null."
                );
            return;
        }

        Require(
            nameof(options.Concavity),
            options.Concavity,
            options.Concavity is < double.PositiveInfinity && options.Concavity > least,
            $"a finite number above {least} for {shape}"
        );
        var other = options switch
        {
            { GroupCategories: true } => nameof(options.GroupCategories),
            { GroupClasses: true } => nameof(options.GroupClasses),
            { CustomPenalty: not null } => "a CustomPenalty",
            { L1Ratio: 0 } => "an L1Ratio of 0, which has no l1",
            _ => options.FeatureRules.Any(rule => rule is { IsGroup: true }) ? "a group in FeatureRules" : null,
        };
        if (other is not null)
            throw new ArgumentException(
                $"PenaltyShape.{shape} bends each weight's own l1, so it cannot be combined with {other}. Leave one of them out."
            );
    }

    /// <summary>The prox of a sum is not known from its terms' proxes.</summary>
    private static void CheckCustomPenalty(ProxSqnOptionsBase options)
    {
        var rule = options
            .FeatureRules.ToList()
            .FindIndex(own =>
                own is not { IsGroup: false, PenaltyFactor: 1, LowerBound: null, UpperBound: null, Monotone: Monotonicity.None }
            );
        var other = options switch
        {
            { GroupCategories: true } => nameof(options.GroupCategories),
            { GroupClasses: true } => nameof(options.GroupClasses),
            { EnforceNonNegativity: true } => nameof(options.EnforceNonNegativity),
            _ => rule < 0 ? null : $"the group, PenaltyFactor or bound of {nameof(options.FeatureRules)}[{rule}]",
        };
        if (other is not null)
            throw new ArgumentException($"A CustomPenalty cannot be combined with {other}. Leave one of them out.");
    }

    private static void CheckSearch(ProxSqnOptionsBase options)
    {
        Require(
            nameof(options.NumberOfFolds),
            options.NumberOfFolds,
            options.NumberOfFolds is >= 2 and <= FoldPlan.MostFolds,
            "from 2 to 256"
        );
        Require(
            nameof(options.PenaltySelection),
            (int)options.PenaltySelection,
            options.PenaltySelection is PenaltySelection.MinimumLoss or PenaltySelection.OneStandardError,
            "MinimumLoss or OneStandardError"
        );
        Require(
            nameof(options.PenaltySearch),
            (int)options.PenaltySearch,
            options.PenaltySearch is PenaltySearch.L1 or PenaltySearch.Full,
            "L1 or Full"
        );
        NotNegative(nameof(options.MaximumNumberOfFeatures), options.MaximumNumberOfFeatures);

        var isGiven = (options.L1Regularization ?? options.RelativeL1Regularization) is not null;
        var conflict = options switch
        {
            { MaximumNumberOfFeatures: not null } when isGiven => "MaximumNumberOfFeatures limits the choice of l1, but l1 is given. "
                + "Leave it null, or L1Regularization and RelativeL1Regularization.",
            { PenaltySearch: PenaltySearch.Full } when isGiven => "PenaltySearch.Full chooses the whole penalty, but l1 is given. "
                + "Leave PenaltySearch at L1, or L1Regularization and RelativeL1Regularization null.",
            { MaximumNumberOfFeatures: not null, L1Ratio: 0 } =>
                "An L1Ratio of 0 keeps every feature, so MaximumNumberOfFeatures cannot be met. Raise L1Ratio above 0.",
            { SamplingKeyColumnName: not null, TimeColumnName: not null } =>
                "SamplingKeyColumnName and TimeColumnName both decide the folds. "
                    + "Keep TimeColumnName to predict later rows, or SamplingKeyColumnName to predict new groups.",
            _ => null,
        };
        if (conflict is not null)
            throw new ArgumentException(conflict);
    }

    private static void CheckRule(FeatureRule? rule, string name)
    {
        if (rule is null || string.IsNullOrEmpty(rule.Name) == rule.Index is null)
            throw new ArgumentException($"{name} must have either a Name or an Index.");
        NotNegative($"{name}.Index", rule.Index);
        Require($"{name}.Count", rule.Count, rule.Index is null ? rule.Count == 1 : rule.Count >= 1, "at least 1, and goes with an Index");
        Require($"{name}.Monotone", (int)rule.Monotone, Enum.IsDefined(rule.Monotone), "None, Increasing or Decreasing");
        NotNegative($"{name}.PenaltyFactor", rule.PenaltyFactor);
        Require($"{name}.LowerBound", rule.LowerBound, rule.LowerBound <= float.MaxValue, "a number that a Single can hold, or null");
        Require(
            $"{name}.UpperBound",
            rule.UpperBound,
            rule.UpperBound >= (rule.LowerBound ?? float.MinValue),
            "a number no less than LowerBound, or null"
        );
    }
}
