namespace ProxSqn.Tests.Loading;

public class LabelTests
{
    [Theory]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Hinge)]
    public void MinusOneIsTheNegativeClass(LossKind loss)
    {
        var table = Table.Real(loss);
        Assert.Equal(table.Solve().Weights(), (table with { Y = [.. table.Y.Select(y => 2 * y - 1)] }).Solve().Weights());
    }

    [Theory]
    [InlineData(1)]
    [InlineData(3)]
    public void AShareIsAPositiveRowAndANegativeOne(double positiveWeight)
    {
        var table = Table.Random(LossKind.Logistic, 1, 200, 6);
        double[] shares = [.. table.Y.Select((y, i) => i % 7 == 0 ? y : 0.1 + 0.5 * y + i % 4 / 10.0)];
        var split = table.Pick(Enumerable.Range(0, 400).Select(i => i % 200)) with
        {
            Y = [.. Enumerable.Range(0, 400).Select(i => i < 200 ? 1 : 0)],
            Weights = [.. shares, .. shares.Select(share => 1 - share)],
        };
        TrainingReport Solve(Table rows) =>
            rows.Solve(options =>
            {
                (options.L1Regularization, options.ExampleWeightColumnName, options.Tolerance) = (0.01, "Weight", 1e-11);
                ((ProxSqnBinaryOptionsBase)options).PositiveInstanceWeight = positiveWeight;
            });
        Expect.Close(Solve(split).Weights(), Solve(table with { Y = shares }).Weights(), 1e-4);
    }

    [Fact]
    public void ASharesLossIsMeasuredFromItsLeastValue()
    {
        var report = new Table(
            LossKind.Logistic,
            [
                [0],
                [1],
            ],
            [0.2, 0.8]
        ).Solve(options => options.L1Regularization = 0);
        Expect.Close([Math.Log(2) + 0.2 * Math.Log(0.2) + 0.8 * Math.Log(0.8), 0], [report.NullObjective, report.Objective], 1e-7);
        Assert.Empty(report.Warnings);
    }

    [Theory]
    [InlineData(-1, 0)]
    [InlineData(0, -1)]
    public void ValidationDataMayNameTheNegativeClassInItsOwnWay(int training, int validation)
    {
        var (context, table) = (new MLContext(seed: 1), Table.Random(LossKind.Logistic, 1, 60, 3));
        var trainer = context.BinaryClassification.Trainers.ProxSqnLogisticRegression();
        IDataView View(int negative) => table.View(context, label => label > 0 ? 1f : negative);
        Assert.Equal(
            trainer.Fit(View(training), View(training)).GetTrainingReport().ValidationLoss,
            trainer.Fit(View(training), View(validation)).GetTrainingReport().ValidationLoss
        );
    }

    [Theory]
    [InlineData(LossKind.Logistic, 0, 1, 2)]
    [InlineData(LossKind.Logistic, -1, 1, 0)]
    [InlineData(LossKind.Hinge, 0, 1, 0.5)]
    public void AThirdClassPointsToTheMulticlassTrainer(LossKind loss, double first, double second, double third) =>
        Expect.Error<ArgumentException>(
            () =>
                new Table(
                    loss,
                    [
                        [0],
                        [1],
                        [2],
                    ],
                    [first, second, third]
                ).Fit(),
            "'Label'",
            "row 3",
            "ProxSqnMaximumEntropy"
        );
}
