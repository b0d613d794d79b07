namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>Refuses the options that do not combine with shapes.</summary>
internal static class ShapeChecks
{
    public static void Check(ProxSqnOptionsBase options, ShapeOptions shapes)
    {
        OptionChecks.Require(
            nameof(shapes.MaximumNumberOfPairs),
            shapes.MaximumNumberOfPairs,
            shapes.MaximumNumberOfPairs >= 0,
            "0 or more, or null"
        );
        const string Unset = "Leave it unset",
            Dense = "Without l1 every one of the many candidate terms would get a weight. Leave it unset";
        var (option, cure) = options switch
        {
            ProxSqnCoxRegressionTrainer.Options => ("Cox regression", "Bin a feature and one-hot encode it for a bent effect"),
            ProxSqnMultiOutputTrainer.Options or ProxSqnMultiLabelTrainer.Options => (
                "a vector label",
                "Fit each output with a trainer of its own"
            ),
            { GroupCategories: true } => (nameof(options.GroupCategories), Unset),
            { GroupClasses: true } => (nameof(options.GroupClasses), Unset),
            { CustomPenalty: not null } => (nameof(options.CustomPenalty), Unset),
            { PenaltyShape: not PenaltyShape.L1 } => ($"PenaltyShape.{options.PenaltyShape}", "Leave it at L1"),
            { FeatureColumnName: "Score" } => ("a FeatureColumnName of 'Score'", "Its transforms use that name. Rename the column"),
            { L1Regularization: 0 } => ("an L1Regularization of 0", Dense),
            { RelativeL1Regularization: 0 } => ("a RelativeL1Regularization of 0", Dense),
            { L1Ratio: 0 } => ("an L1Ratio of 0", Dense),
            { PenaltySearch: PenaltySearch.Full } => ("PenaltySearch.Full", "Leave it at L1, and set L1Ratio for an elastic net"),
            { MaximumNumberOfFeatures: not null } => (
                nameof(options.MaximumNumberOfFeatures),
                "For a smaller model, set MaximumNumberOfPairs or PenaltySelection.OneStandardError"
            ),
            { Curvature: not (CurvatureKind.Auto or CurvatureKind.SampledHessian) } => (
                $"CurvatureKind.{options.Curvature}",
                "Leave Curvature at Auto"
            ),
            { BatchSize: not null } => (nameof(options.BatchSize), Unset),
            { StepsPerStage: > 1 } => (nameof(options.StepsPerStage), Unset),
            { CurvatureInterval: not null } => (nameof(options.CurvatureInterval), Unset),
            { DiagonalShrinkage: not null } => (nameof(options.DiagonalShrinkage), Unset),
            _ when options.FeatureRules.Any(rule => rule.IsGroup) => ("a FeatureRule with IsGroup", Unset),
            _ when options.FeatureRules.Any(rule => rule is not { LowerBound: null or 0, UpperBound: null or 0 }) => (
                "a FeatureRule's LowerBound or UpperBound",
                "A shape has no single weight to bound. Use Monotone"
            ),
            _ => (null, ""),
        };
        if (option is not null)
            throw new ArgumentException($"WithShapes cannot be combined with {option}. {cure}, or train without shapes.");
    }
}
