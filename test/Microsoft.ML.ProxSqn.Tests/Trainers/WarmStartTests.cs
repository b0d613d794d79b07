using Microsoft.ML.Transforms;

namespace ProxSqn.Tests.Trainers;

public class WarmStartTests
{
    private readonly MLContext _context = new(seed: 1);

    [Theory]
    [MemberData(nameof(Table.SmoothLosses), MemberType = typeof(Table))]
    public void FromTheOptimumItEndsAtTheFirstCheck(LossKind loss)
    {
        foreach (var table in new[] { Table.Real(loss), Table.Random(loss, 1, 20_000, 20) })
        {
            var data = table.View(_context);
            dynamic trainer = _context.Trainer(Fitting.Options(loss, options => options.RelativeL1Regularization = 0.02));
            var first = trainer.Fit(data);
            var again = ((ITransformer)trainer.Fit(data, first.Model)).GetTrainingReport();
            Assert.True(again is { Converged: true, Stages: 0 }, again.ToString());
        }
    }

    [Fact]
    public void AStockModelIsAStartAndChangesNoAnswer()
    {
        var data = Table.Real(LossKind.Logistic).View(_context);
        var trainer = _context.BinaryClassification.Trainers.ProxSqnLogisticRegression(l1Regularization: 0.01);
        var expected = trainer.Fit(data).GetTrainingReport();
        Expect.SameOptimum(
            expected,
            trainer.Fit(data, _context.BinaryClassification.Trainers.LbfgsLogisticRegression().Fit(data).Model).GetTrainingReport()
        );
        Expect.SameOptimum(
            expected,
            trainer.Fit(data, _context.BinaryClassification.Trainers.AveragedPerceptron().Fit(data).Model).GetTrainingReport()
        );
    }

    [Fact]
    public void AModelOfAnotherWidthOrOtherClassesSaysWhatDiffers()
    {
        var trainer = _context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 0.05);
        IDataView Named(Table table, string names) =>
            _context
                .Transforms.Conversion.MapValueToKey("Label", keyOrdinality: ValueToKeyMappingEstimator.KeyOrdinality.ByValue)
                .Fit(table.View(_context, y => names[(int)y].ToString()))
                .Transform(table.View(_context, y => names[(int)y].ToString()));
        var wine = Table.Real(LossKind.Softmax);
        var model = trainer.Fit(Named(wine, "abc")).Model;
        Expect.Error<ArgumentException>(
            () => trainer.Fit(Named(Table.Random(LossKind.Softmax, 1, 30, 4), "abc"), model),
            "13 features",
            "has 4"
        );
        Expect.Error<ArgumentException>(() => trainer.Fit(Named(wine, "abb"), model), "3 classes", "has 2");
        Expect.Error<ArgumentException>(() => trainer.Fit(Named(wine, "abd"), model), "'c'", "'d'");
    }
}
