namespace ProxSqn.Tests.Trainers;

public class OptionTests
{
    private readonly MLContext _context = new(seed: 1);

    public static TheoryData<string, object> BadOptions =>
        new()
        {
            { "L1Regularization", -1.0 },
            { "L1Regularization", double.NaN },
            { "RelativeL1Regularization", -0.1 },
            { "L2Regularization", double.PositiveInfinity },
            { "L1Ratio", -1.0 },
            { "Tolerance", 0.0 },
            { "MaximumNumberOfIterations", 0 },
            { "NumberOfFolds", 1 },
            { "MaximumNumberOfFeatures", -1 },
            { "BatchSize", 0 },
            { "HessianBatchSize", -1 },
            { "StepsPerStage", 0 },
            { "CurvatureInterval", 0 },
            { "StepSize", 0.0 },
            { "DiagonalShrinkage", 1.0 },
            { "NumberOfThreads", 0 },
            { "MaximumMemoryInBytes", 0L },
            { "Curvature", (CurvatureKind)9 },
            { "PenaltySelection", (PenaltySelection)9 },
            { "LabelColumnName", "" },
            { "SpillFolder", " " },
            { "HuberDelta", 0.0 },
            { "Power", 2.5 },
            { "PositiveInstanceWeight", 0.0 },
            { "OffsetColumnName", "Offset" },
        };

    [Theory]
    [MemberData(nameof(BadOptions))]
    public void ABadOptionIsNamedWhenTheTrainerIsMade(string name, object value)
    {
        var options = Fitting.Options(
            name switch
            {
                "Power" => LossKind.Tweedie,
                "PositiveInstanceWeight" => LossKind.Hinge,
                "OffsetColumnName" => LossKind.Softmax,
                _ => LossKind.Squared,
            }
        );
        options.GetType().GetProperty(name).SetValue(options, value);
        Expect.Error<ArgumentException>(() => _context.Trainer(options), name);
    }

    [Fact]
    public void OptionsThatContradictEachOtherAreRefused()
    {
        var table = Table.Real(LossKind.Squared);
        Expect.Error<ArgumentException>(
            () => table.Fit(options => (options.L1Regularization, options.RelativeL1Regularization) = (1, 0.1)),
            "both set l1"
        );
        Expect.Error<ArgumentException>(() => table.Fit(options => (options.L2Regularization, options.L1Ratio) = (1, 0.1)), "both set l2");
        Expect.Error<ArgumentException>(
            () => table.Fit(options => (options.L1Regularization, options.MaximumNumberOfFeatures) = (1, 3)),
            "MaximumNumberOfFeatures"
        );
        Expect.Error<ArgumentException>(
            () =>
                table.Fit(options =>
                    (options.FeatureRules, options.MaximumNumberOfFeatures) = (
                        [
                            new()
                            {
                                Index = 0,
                                Count = 4,
                                PenaltyFactor = 0,
                            },
                        ],
                        3
                    )
                ),
            "keep 4"
        );
        Expect.Error<ArgumentException>(
            () =>
                table.Fit(options =>
                    (options.FeatureRules, options.EnforceNonNegativity) = ([new() { Name = "Age", UpperBound = -1 }], true)
                ),
            "'Age'"
        );
    }

    [Fact]
    public void OptionsAreCopied()
    {
        var options = new ProxSqnRegressionTrainer.Options
        {
            L1Regularization = 1,
            FeatureRules = [new() { Name = "Bmi", Exclude = true }],
        };
        var trainer = _context.Regression.Trainers.ProxSqn(options);
        (options.L1Regularization, options.FeatureRules[0].Exclude) = (50, false);
        var report = trainer.Fit(Table.Real(LossKind.Squared).View(_context)).GetTrainingReport();
        Assert.Equal((1, 0), (report.L1Regularization, report.Weights()[2]));
    }

    [Fact]
    public void RulesMatchNamesAndPrefixesAndLaterOnesOverride()
    {
        var table = Table.Random(LossKind.Squared, 1, 300, 5) with { Names = ["City.Oslo", "City.Rome", "Cityscape", "Age", ""] };
        var report = table.Solve(options =>
            (options.L1Regularization, options.FeatureRules) = (
                1e3,
                [
                    new() { Name = "City", PenaltyFactor = 0 },
                    new() { Name = "City.Rome", PenaltyFactor = 1 },
                    new() { Index = 4, LowerBound = 0.1 },
                ]
            )
        );
        Assert.Equal(["City.Oslo", "Features[4]"], report.Coefficients.Select(coefficient => coefficient.Name).Order());
        Assert.InRange(report.Weights()[4], 0.1, 0.1000001);
        Expect.Error<ArgumentException>(
            () => table.Fit(options => options.FeatureRules = [new() { Name = "Aeg" }]),
            "'Aeg'",
            "The nearest name is 'Age'"
        );
        Expect.Error<ArgumentException>(() => table.Fit(options => options.FeatureRules = [new() { Index = 3, Count = 3 }]), "0 to 4");
        Expect.Error<ArgumentException>(() => table.Fit(options => options.FeatureRules = [new()]), "FeatureRules[0]");
    }

    [Fact]
    public void PositiveInstanceWeightIsARowWeight()
    {
        var table = Table.Real(LossKind.Logistic);
        var byRows = (table with { Weights = [.. table.Y.Select(y => 1 + 3 * y)] }).Solve(options =>
            options.ExampleWeightColumnName = "Weight"
        );
        Assert.Equal(byRows.Weights(), table.Solve(options => ((ProxSqnBinaryOptionsBase)options).PositiveInstanceWeight = 4).Weights());
    }
}
