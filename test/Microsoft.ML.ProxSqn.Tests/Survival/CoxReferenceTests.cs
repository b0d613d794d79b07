using System.Text.Json;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace ProxSqn.Tests.Survival;

/// <summary>The answers of R's survival and glmnet, which test/reference/cox.R writes.</summary>
public class CoxReferenceTests
{
    private static readonly double[] Times = [0.5, 1, 3, 6.5, 12, 40];

    private readonly MLContext _context = new(seed: 1);
    private readonly Table _table = Cohorts.Veterans();

    public static TheoryData<TieMethod, bool> Fits =>
        new()
        {
            { TieMethod.Efron, false },
            { TieMethod.Efron, true },
            { TieMethod.Breslow, false },
            { TieMethod.Breslow, true },
        };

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
            _context.Regression.EvaluateConcordance(
                model.Transform(data),
                strataColumnName: isFull ? "Key" : null,
                exampleWeightColumnName: isFull ? "Weight" : null
            ),
            1e-9
        );
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void AnElasticNetIsGlmnets(bool isFull)
    {
        var answer = Answer("glmnet", TieMethod.Breslow, isFull);
        var report = Trainer(TieMethod.Breslow, isFull, answer("Penalty")[0], answer("Penalty")[1])
            .Fit(_table.SurvivalView(_context))
            .GetTrainingReport();
        Assert.InRange(report.DualityGap.Value, 0, 1e-12);
        Expect.Close(answer("Weights"), report.Weights(), 1e-4, 0.1);
    }

    /// <summary>R's sandwiches lack HC1's factors.</summary>
    [Theory]
    [MemberData(nameof(Fits))]
    public void StandardErrorsAreCoxphs(TieMethod ties, bool isFull)
    {
        var (answer, data) = (Answer("coxph", ties, isFull), _table.SurvivalView(_context));
        var (rows, events) = isFull ? (_table.Weights.Sum(), _table.Weights.Where((_, i) => _table.Y[i] > 0).Sum()) : (137, 128);
        var classical = Trainer(ties, isFull).Infer(data, StandardErrorKind.Classical);
        Assert.True(classical is { Biases: [], Warnings: [] }, classical.ToString());
        Expect.Close(answer("Weights"), classical.Coefficients.Select(row => row.Estimate), 1e-7, 1e-3);
        var misfit = -2 * answer("LogLikelihoods")[1];
        Expect.Close(
            [-2 * answer("LogLikelihoods")[0], misfit, misfit + 10, misfit + 5 * Math.Log(events)],
            [classical.NullDeviance, classical.Deviance, classical.Aic, classical.Bic],
            1e-9
        );
        Check("Classical", classical, 1);
        Check("Robust", Trainer(ties, isFull).Infer(data), rows / (rows - 5));

        var keyed = _context.Data.LoadFromEnumerable(
            _table.Y.Select(
                (y, i) => new Patient(Math.Abs(y), y > 0, _table.X[i], _table.Weights[i], _table.Offsets[i], _table.Keys[i], i % 30)
            )
        );
        Check("Clustered", Trainer(ties, isFull, key: "Site").Infer(keyed), 30.0 / 29 * (rows - 1) / (rows - 5));

        void Check(string kind, InferenceReport report, double factor) =>
            Expect.Close(answer(kind), report.Coefficients.Select(one => one.StandardError / Math.Sqrt(factor)), 1e-6, unit: 0);
    }

    private static ProxSqnCoxRegressionTrainer Trainer(TieMethod ties, bool isFull, double l1 = 0, double l2 = 0, string? key = null) =>
        Cohorts.Trainer(options =>
        {
            (options.Ties, options.L1Regularization, options.L2Regularization, options.Tolerance) = (ties, l1, l2, 1e-12);
            options.SamplingKeyColumnName = key;
            if (isFull)
                options.UseAllColumns();
        });

    private static Func<string, double[]> Answer(string name, TieMethod ties, bool isFull)
    {
        var entry = JsonSerializer
            .Deserialize<JsonElement[]>(File.ReadAllText(Path.Combine(Outside.Root, "test", "reference", "cox.json")))
            .Single(one =>
                (one.GetProperty("Name").GetString(), one.GetProperty("Ties").GetString(), one.GetProperty("IsFull").GetBoolean())
                == (name, $"{ties}", isFull)
            );
        return field => entry.GetProperty(field).Deserialize<double[]>();
    }

    private sealed record Patient(
        double Label,
        bool Event,
        [property: VectorType(5)] float[] Features,
        double Weight,
        double Offset,
        double Key,
        int Site
    );
}
