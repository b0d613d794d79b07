using System.Text.Json;

namespace ProxSqn.Tests.Survival;

/// <summary>The answers of R's survival and glmnet, which test/reference/cox.R writes.</summary>
public class CoxReferenceTests
{
    private static readonly double[] Times = [0.5, 1, 3, 6.5, 12, 40];

    private readonly MLContext _context = new(seed: 1);
    private readonly Table _table = Cohorts.Veterans();

    public static TheoryData<TieMethod, bool> Fits => new() { { TieMethod.Efron, false }, { TieMethod.Efron, true }, { TieMethod.Breslow, false }, { TieMethod.Breslow, true } };

    [Theory]
    [MemberData(nameof(Fits))]
    public void WithoutAPenaltyItIsCoxph(TieMethod ties, bool isFull)
    {
        var (answer, data) = (Answer("coxph", ties, isFull), _table.SurvivalView(_context));
        var model = Trainer(ties, isFull).Fit(data);
        var report = model.GetTrainingReport();
        Assert.True(report is { Converged: true, Warnings: [], Biases: [0] } && model.Model.Bias == 0, report.ToString());
        Expect.Close(answer("Weights"), report.Weights(), 1e-5, 1e-3);
        var weight = isFull ? _table.Weights.Sum() : _table.Y.Length;
        Expect.Close(answer("LogLikelihoods"), [-weight * report.NullTrainingLoss, -weight * report.TrainingLoss], 1e-9);

        var curves = model.PredictSurvival(data).ToList();
        Expect.Close(answer("Survival"), new[] { curves[0], curves[49], curves[99] }.SelectMany(curve => Times.Select(curve.At)), 1e-5);
        Expect.Close(
            answer("Concordance")[0],
            _context.Regression.EvaluateConcordance(model.Transform(data), strataColumnName: isFull ? "Key" : null, exampleWeightColumnName: isFull ? "Weight" : null),
            1e-9
        );
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void AnElasticNetIsGlmnets(bool isFull)
    {
        var answer = Answer("glmnet", TieMethod.Breslow, isFull);
        var report = Trainer(TieMethod.Breslow, isFull, answer("Penalty")[0], answer("Penalty")[1]).Fit(_table.SurvivalView(_context)).GetTrainingReport();
        Assert.InRange(report.DualityGap.Value, 0, 1e-12);
        Expect.Close(answer("Weights"), report.Weights(), 1e-4, 1e-3);
    }

    private static ProxSqnCoxRegressionTrainer Trainer(TieMethod ties, bool isFull, double l1 = 0, double l2 = 0) =>
        Cohorts.Trainer(options =>
        {
            (options.Ties, options.L1Regularization, options.L2Regularization, options.Tolerance) = (ties, l1, l2, 1e-12);
            if (isFull)
                options.UseAllColumns();
        });

    private static Func<string, double[]> Answer(string name, TieMethod ties, bool isFull)
    {
        var entry = JsonSerializer
            .Deserialize<JsonElement[]>(File.ReadAllText(Path.Combine(Outside.Root, "test", "reference", "cox.json")))
            .Single(one => (one.GetProperty("Name").GetString(), one.GetProperty("Ties").GetString(), one.GetProperty("IsFull").GetBoolean()) == (name, $"{ties}", isFull));
        return field => entry.GetProperty(field).Deserialize<double[]>();
    }
}
