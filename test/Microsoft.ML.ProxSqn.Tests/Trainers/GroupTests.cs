using System.Globalization;

namespace ProxSqn.Tests.Trainers;

public class GroupTests
{
    private readonly MLContext _context = new(seed: 1);

    [Fact]
    public void OneHotColumnsAreKeptWholeNamedAndScoredByPlainMLNet()
    {
        var data = People();
        var model = Features().Append(Trainer()).Fit(data);
        var report = model.GetTrainingReport();
        Assert.Equal(["City"], report.KeptGroups);
        Assert.Equal(
            ["Age", "City.St. Ives", "City.St. Louis", "City.St. Paul"],
            report.Coefficients.Select(weight => weight.Name).Order()
        );
        var length = Math.Sqrt(
            report.Coefficients.Where(weight => weight.Name != "Age").Sum(weight => Math.Pow(weight.StandardizedWeight, 2))
        );
        Assert.Contains(
            FormattableString.Invariant($"Kept 1 of 2 groups, by the length of their standardized weights: City ({length:G3})."),
            report.ToString()
        );

        using var folder = new TemporaryFolder();
        _context.Model.Save(model, data.Schema, folder["groups.zip"]);
        using (var file = File.Create(folder["groups.idv"]))
            _context.Data.SaveAsBinary(data, file);
        Assert.Equal(
            [string.Join(' ', model.Scores(data).Select(score => score.ToString("R", CultureInfo.InvariantCulture)))],
            Outside.Dotnet("StockScorer", [folder["groups"]])
        );
    }

    [Fact]
    public void RulesGiveTheSameGroupsAndMayRepeatAOneHotColumn()
    {
        FeatureRule[] rules = [new() { Name = "Pet", IsGroup = true }, new() { Name = "City", IsGroup = true }];
        var expected = Report(Features()).Weights();
        Assert.Equal(expected, Report(Features(), rules).Weights());
        Assert.Equal(expected, Report(Features(), rules, categories: false).Weights());
    }

    [Fact]
    public void HashedColumnsWithoutNamesGoByTheirSlots() =>
        Assert.Equal(
            ["Features[0-15]"],
            Report(_context.Transforms.Categorical.OneHotHashEncoding("Features", "City", numberOfBits: 4)).KeptGroups
        );

    [Fact]
    public void AColumnWithoutAnyCategoryIsAnError() =>
        Expect.Error<ArgumentException>(
            () => Report(_context.Transforms.Concatenate("Features", "Age")),
            "'Features'",
            "CategoricalSlotRanges",
            "IsGroup"
        );

    [Fact]
    public void ConflictsNameTheRules()
    {
        FeatureRule city = new() { Name = "City", IsGroup = true },
            across =
                new()
                {
                    Index = 3,
                    Count = 2,
                    IsGroup = true,
                };
        Refused([city, across], "overlap", "FeatureRules[0] ('City')", "FeatureRules[1] ('Features[3-4]')");
        Refused([across], "overlap", "FeatureRules[0]", "'City' of GroupCategories");
        Refused([city, new() { Index = 2, PenaltyFactor = 3 }], "PenaltyFactor", "FeatureRules[0]", "3 from FeatureRules[1]");
        Refused([city, new() { Index = 2, UpperBound = 3 }], "bound", "FeatureRules[0]", "FeatureRules[1]");
        Expect.Error<ArgumentException>(
            () =>
                Table
                    .Real(LossKind.Softmax)
                    .Solve(options => (options.GroupClasses, options.FeatureRules) = (true, [new() { Index = 2, LowerBound = -1 }])),
            "GroupClasses",
            "FeatureRules[0]"
        );

        void Refused(FeatureRule[] rules, params string[] phrases) =>
            Expect.Error<ArgumentException>(() => Report(Features(), rules), phrases);
    }

    [Fact]
    public void ABoundOfZeroHoldsWithinAGroupAndAnyBoundOutside()
    {
        var report = Report(Features(), [new() { Name = "City", UpperBound = 0 }, new() { Name = "Age", UpperBound = 0.5 }]);
        Assert.True(report.Converged);
        Assert.Equal(0.5, report.Weights()[0]);
        Assert.True(report.Weights()[1..4].Max() == 0 && report.Weights()[1..4].Min() < 0);
    }

    [Fact]
    public void OptionsAreChecked()
    {
        Expect.Error<ArgumentException>(
            () => _context.Trainer(Fitting.Options(LossKind.Logistic, options => options.GroupClasses = true)),
            "GroupClasses",
            "ProxSqnMaximumEntropy"
        );
        Expect.Error<ArgumentOutOfRangeException>(
            () => _context.Trainer(Fitting.Options(LossKind.Squared, options => options.GroupRatio = 1.5)),
            "GroupRatio"
        );
    }

    private TrainingReport Report(IEstimator<ITransformer> features, FeatureRule[]? rules = null, bool categories = true) =>
        features.Append(Trainer(rules, categories)).Fit(People()).GetTrainingReport();

    private ProxSqnRegressionTrainer Trainer(FeatureRule[]? rules = null, bool categories = true) =>
        _context.Regression.Trainers.ProxSqn(
            new ProxSqnRegressionTrainer.Options
            {
                L1Regularization = 0.2,
                GroupCategories = categories,
                FeatureRules = rules ?? [],
            }
        );

    private EstimatorChain<ColumnConcatenatingTransformer> Features() =>
        _context
            .Transforms.Categorical.OneHotEncoding([new("City"), new("Pet")])
            .Append(_context.Transforms.Concatenate("Features", "Age", "City", "Pet"));

    private IDataView People()
    {
        var random = new Random(1);
        string[] cities = ["St. Paul", "St. Louis", "St. Ives"],
            pets = ["Cat", "Dog", "Fish", "None"];
        return _context.Data.LoadFromEnumerable(
            Enumerable
                .Range(0, 300)
                .Select(i =>
                {
                    var age = (float)random.Normal();
                    return new Person(cities[i % 3], pets[random.Next(4)], age, age + i % 3 * (i % 3) + (float)random.Normal());
                })
                .ToList()
        );
    }

    private sealed record Person(string City, string Pet, float Age, float Label);
}
