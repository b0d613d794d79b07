using System.Text.Json;
using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace ProxSqn.Tests.Losses;

public class UserLossTests
{
    private delegate (double Value, double Slope, double Curvature) Formula(double y, double z);

    [Theory]
    [InlineData(CurvatureKind.Auto)]
    [InlineData(CurvatureKind.HessianFree)]
    [InlineData(CurvatureKind.RankOne)]
    [InlineData(CurvatureKind.None)]
    public void NegativeBinomialIsThatOfGlmnetWithMassFamily(CurvatureKind kind)
    {
        using var answer = JsonDocument.Parse(File.ReadAllText(Path.Combine(Outside.Root, "test", "reference", "negative-binomial.json")));
        var report = Table
            .Real(LossKind.Poisson)
            .Solve(options =>
            {
                Set(options, new NegativeBinomial(theta: 3));
                (options.L1Regularization, options.Tolerance, options.Curvature) = (0.02, 1e-10, kind);
                (options.ExampleWeightColumnName, options.OffsetColumnName) = ("Weight", "Offset");
            });
        Expect.Close(answer.RootElement.GetProperty("Weights").Deserialize<double[]>(), report.Weights(), 2e-3, unit: 0);
        Expect.Close(answer.RootElement.GetProperty("Biases").Deserialize<double[]>(), report.Biases, 1e-3);
        Assert.InRange(report.DualityGap.Value, 0, 1e-10);
    }

    [Fact]
    public void TheGapIsNeverBelowTheTrueError() =>
        Expect.ForTables(
            LossKind.Poisson,
            (table, random) =>
            {
                var loss = new NegativeBinomial(0.2 + 5 * random.NextDouble());
                var optimum = table.Solve(options => Set(options, loss).Tolerance = 1e-9);
                for (var stages = 1; stages <= 3; stages++)
                {
                    var report = table.Fit(options =>
                        (Set(options, loss).L1Regularization, options.MaximumNumberOfIterations) = (optimum.L1Regularization, stages)
                    );
                    Expect.GapBoundsError(optimum, report);
                }
            }
        );

    [Theory]
    [InlineData(LossKind.Squared, 1e-6, 20)]
    [InlineData(LossKind.Squared, 1e8, 20)]
    [InlineData(LossKind.Huber, 1, 20)]
    [InlineData(LossKind.Huber, 300, 20)]
    [InlineData(LossKind.Poisson, 1e6, 20)]
    [InlineData(LossKind.Poisson, 1, 900)]
    [InlineData(LossKind.Hinge, 1, 900)]
    public void WithoutAConjugateItFindsTheBuiltInModelAndSaysThatItHasNoGap(LossKind kind, double unit, int width)
    {
        var table = Table.Random(kind, 2, 300, width);
        table = table with { Y = [.. table.Y.Select(y => y * unit)] };
        var loss = new Own(
            (y, z) =>
            {
                var (slope, curvature) = kind switch
                {
                    LossKind.Squared => (z - y, 1.0),
                    LossKind.Huber => (Math.Clamp(z - y, -Naive.HuberDelta, Naive.HuberDelta), Math.Abs(z - y) < Naive.HuberDelta ? 1 : 0),
                    LossKind.Poisson => (Math.Exp(z) - y, Math.Exp(z)),
                    _ => (2 * y - 1) * z < 1 ? (z - (2 * y - 1), 1) : (0, 0),
                };
                return (Naive.Loss(kind, y, z), slope, curvature);
            }
        );
        var report = (table with { Loss = kind == LossKind.Huber ? LossKind.Squared : kind }).Solve(options => Set(options, loss));
        Expect.SameOptimum(table.Solve(), report);
        Assert.Null(report.DualityGap);
        Assert.Contains("no duality gap", report.ToString());
    }

    [Fact]
    public void ThePenaltyIsChosenAndThreadsChangeNoBit()
    {
        var table = Table.Random(LossKind.Poisson, 3, 5000, 10);
        TrainingReport With(int threads) => table.Fit(options => Set(options, new NegativeBinomial(2)).NumberOfThreads = threads);
        var report = With(1);
        Assert.True(report.Converged && report.ValidationLoss < 0.8 * report.NullValidationLoss, report.ToString());
        Assert.Equal(report.Weights(), With(3).Weights());
    }

    [Fact]
    public void AFaultyLossIsToldWhatIsWrong()
    {
        Refused(new Own((y, z) => (y > 300 ? double.NaN : Half(z - y), z - y, 1)), "the value NaN");
        Refused(new Own((y, z) => (Half(z - y), z - y, -1)), "negative curvature");
        Refused(new Own((y, z) => (Half(z - y) - 50, z - y, 1)), "negative value");
        Refused(new Own((y, z) => (2 * Half(z - y), z - y, 1)), "does not match its value's");
        Refused(new Own((y, z) => (Half(z - y), y - z, 1)), "does not match its value's");
        Refused(new Own((y, z) => (Half(z - y), z - y, 2)), "does not match its slope's");
        Refused(new Own((y, z) => (Math.Cosh(9 * (z - y)), 9 * Math.Sinh(9 * (z - y)), 81 * Math.Cosh(9 * (z - y)))), "overflows");
        Refused(new Squared((y, slope) => slope * y), "Conjugate", "too low");
        Refused(new Squared((y, slope) => slope * y + slope * slope), "Conjugate", "too high");
        Refused(new Squared((_, _) => double.NaN), "Conjugate", "NaN");

        static void Refused(ICustomLoss loss, params string[] phrases) =>
            Expect.Error<InvalidOperationException>(
                () => Table.Real(LossKind.Squared).Solve(options => Set(options, loss)),
                [$"CustomLoss {loss.GetType().Name}", .. phrases]
            );
    }

    [Fact]
    public void ItsExceptionComesOutAsItIs()
    {
        var (error, table) = (new FormatException(), Table.Random(LossKind.Squared, 1, 20_000, 10));
        Assert.Same(
            error,
            Assert.Throws<FormatException>(() => table.Fit(options => Set(options, new Own((_, _) => throw error)).NumberOfThreads = 3))
        );
    }

    [Fact]
    public void ItIsNoPartOfJsonButRanksMustAgreeOnItsType()
    {
        var loss = new Squared((y, slope) => slope * y + Half(slope));
        Assert.DoesNotContain("Custom", JsonSerializer.Serialize(new ProxSqnRegressionTrainer.Options { CustomLoss = loss }));
        var table = Table.Real(LossKind.Squared);
        TrainingReport[] Run(ICustomLoss? second) =>
            Ranks.Run(
                2,
                rank => table.Slice(221 * rank.Rank, 221).Solve(options => Set(options, rank.Rank == 0 ? loss : second).Cluster = rank)
            );
        Expect.SameOptimum(table.Solve(), Run(loss)[1]);
        Expect.Error<InvalidOperationException>(() => Run(null), "CustomLoss", nameof(Squared), "none");
    }

    [Fact]
    public void HuberDeltaContradictsIt() =>
        Expect.Error<ArgumentException>(
            () => Table.Real(LossKind.Huber).Fit(options => Set(options, new NegativeBinomial(1))),
            "HuberDelta",
            "CustomLoss"
        );

    private static double Half(double residual) => residual * residual / 2;

    private static ProxSqnOptionsBase Set(ProxSqnOptionsBase options, ICustomLoss? loss)
    {
        ((dynamic)options).CustomLoss = loss;
        return options;
    }

    private class Own(Formula formula) : ICustomLoss
    {
        public void Evaluate(
            ReadOnlySpan<double> labels,
            ReadOnlySpan<double> margins,
            Span<double> values,
            Span<double> slopes,
            Span<double> curvatures
        )
        {
            for (var i = 0; i < labels.Length; i++)
                (values[i], slopes[i], curvatures[i]) = formula(labels[i], margins[i]);
        }
    }

    private sealed class Squared(Func<double, double, double> conjugate) : Own((y, z) => (Half(z - y), z - y, 1)), ICustomLossWithConjugate
    {
        public double Conjugate(double label, double slope) => conjugate(label, slope);
    }
}
