using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Penalties;

public class UserPenaltyTests
{
    /// <summary>The sizes 6, 5.5, 3 and 0.5 less the levels are 2, 2.5, 1 and −0.5, of which the first two are pooled.</summary>
    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public void OnAnOrthogonalDesignSlopeIsItsClosedForm(double l2)
    {
        var report = Orthogonal
            .Table([3, -6, 0.5, 5.5])
            .Solve(options =>
                (options.CustomPenalty, options.L1Regularization, options.L2Regularization, options.Tolerance) = (
                    new Slope([8, 6, 4, 2]),
                    0.5,
                    l2,
                    1e-12
                )
            );
        Expect.Close([1, -2.25, 0, 2.25], report.Weights().Select(weight => weight * (1 + l2)), 1e-5);
        Expect.Close(11.5 / 14, report.MaximumL1Regularization, 1e-9);
        Assert.Equal(3, report.Coefficients.Count);
    }

    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public void EqualLevelsGiveTheLassoWithEveryCurvature(LossKind loss)
    {
        var table = Table.Random(loss, 4, 200, 8);
        var (lasso, slope) = (table.Solve(), new Slope([.. Enumerable.Repeat(1.0, 8 * table.Classes)]));
        foreach (var kind in Enum.GetValues<CurvatureKind>().Skip(1))
        {
            var report = table.Solve(options => (options.CustomPenalty, options.Curvature) = (slope, kind));
            Expect.SameOptimum(lasso, report);
            Assert.InRange(report.DualityGap.Value, 0, 1e-6);
        }
    }

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Logistic)]
    public void TheGapIsNeverBelowTheTrueError(LossKind loss) =>
        Expect.ForTables(
            loss,
            (table, random) =>
            {
                var (slope, l2) = (Falling(table.Width), random.Next(2) * 0.05);
                var optimum = table.Solve(options =>
                    (options.CustomPenalty, options.L2Regularization, options.Tolerance) = (slope, l2, 1e-9)
                );
                for (var stages = 1; stages <= 2; stages++)
                {
                    var report = table.Fit(options =>
                        (options.CustomPenalty, options.L1Regularization, options.L2Regularization, options.MaximumNumberOfIterations) = (
                            slope,
                            optimum.L1Regularization,
                            l2,
                            stages
                        )
                    );
                    Expect.GapBoundsError(optimum, report);
                }
            }
        );

    /// <summary>Each slot has its own factor, so any other order or unit of the weights would give another optimum.</summary>
    [Theory]
    [InlineData(LossKind.Softmax, true)]
    [InlineData(LossKind.Squared, false)]
    public void WithoutAConjugateItFindsTheBuiltInModelAndSaysThatItHasNoGap(LossKind loss, bool standardize)
    {
        var table = Table.Random(loss, 5, 300, 6);
        var own = new Own((u, slot) => (1 + slot % 6) * Math.Abs(u), (v, step, slot) => Soft(v, step * (1 + slot % 6)));
        void Set(ProxSqnOptionsBase options) =>
            (options.L1Regularization, options.Standardize, options.FeatureRules) = (
                0.005,
                standardize,
                [new() { Index = 1, Exclude = true }]
            );
        var expected = table.Solve(options =>
        {
            Set(options);
            for (var slot = 0; slot < 6; slot++)
                options.FeatureRules.Add(new() { Index = slot, PenaltyFactor = 1 + slot });
        });
        var report = table.Solve(options =>
        {
            Set(options);
            options.CustomPenalty = own;
        });
        Expect.SameOptimum(expected, report);
        Assert.Null(report.DualityGap);
        Assert.Contains("no duality gap", report.ToString());
    }

    [Fact]
    public void ItsStrengthIsChosenAndAPathStartsWhereItIsEmpty()
    {
        var table = Table.Real(LossKind.Squared);
        TrainingReport With(int threads) => table.Fit(options => (options.CustomPenalty, options.NumberOfThreads) = (Falling(10), threads));
        var (report, path) = (With(1), table.FitPath(options => options.CustomPenalty = Falling(10)));
        Assert.True(report.Converged && report.ValidationLoss < 0.6 * report.NullValidationLoss, report.ToString());
        Assert.Equal(report.Weights(), With(3).Weights());
        Assert.Empty(path.Points[0].Coefficients);
        Assert.NotEmpty(path.Points[1].Coefficients);
    }

    [Fact]
    public void APenaltyThatNeverSelectsNeedsItsStrengthGiven()
    {
        var (table, ridge) = (Table.Real(LossKind.Squared), new Own((u, _) => u * u / 2, (v, step, _) => v / (1 + step)));
        Expect.SameOptimum(
            table.Solve(options => (options.L1Regularization, options.L2Regularization) = (0, 0.3)),
            table.Solve(options => (options.L1Regularization, options.CustomPenalty) = (0.3, ridge))
        );
        Expect.Error<InvalidOperationException>(() => table.Fit(options => options.CustomPenalty = ridge), "Set L1Regularization");
    }

    [Fact]
    public void AFaultyPenaltyIsToldWhatIsWrong()
    {
        Refused(new Own((u, _) => Math.Abs(u), (_, _, _) => double.NaN), "Prox that gives NaN");
        Refused(new Own((u, _) => Math.Sqrt(u), (v, _, _) => v), "Value NaN");
        Refused(new Own((u, _) => Math.Abs(u) + 1, (v, step, _) => Soft(v, step)), "not 0");
        Refused(new Own((u, _) => Math.Abs(u), (v, step, _) => Soft(v, 2 * step)), "Prox that does not match");
        Refused(new Own((u, _) => Math.Abs(u), (v, step, _) => Soft(v, step / 2)), "Prox that does not match");
        Refused(new Lasso(radius: 2), "Conjugate that does not match");
        Refused(new Lasso(radius: 0.5), "Conjugate that does not match");

        static void Refused(ICustomPenalty penalty, string phrase) =>
            Expect.Error<InvalidOperationException>(
                () => Table.Real(LossKind.Squared).Solve(options => options.CustomPenalty = penalty),
                $"CustomPenalty {penalty.GetType().Name}",
                phrase
            );
    }

    [Fact]
    public void AProxMayNotMoveAnExcludedWeight() =>
        Expect.Error<InvalidOperationException>(
            () =>
                Orthogonal
                    .Table([3, 1])
                    .Solve(options =>
                        (options.CustomPenalty, options.L1Regularization, options.FeatureRules) = (
                            new Fused(),
                            1,
                            [new() { Index = 1, Exclude = true }]
                        )
                    ),
            "slot 1",
            "excluded"
        );

    [Fact]
    public void ALevelThatAFoldLacksFollowsTheLevelThatItIsTiedTo()
    {
        var random = new Random(1);
        var table = Draws.Rows(LossKind.Squared, 200, i => ([i % 2, i == 0 ? 1 : 0], 2 * (i % 2) + random.NextDouble()));
        TrainingReport Fit(Table rows, double? l1) =>
            rows.Fit(options => (options.CustomPenalty, options.Standardize, options.L1Regularization) = (new Fused(0.1), false, l1));
        Assert.True(Fit(table, null) is { Converged: true, Coefficients.Count: 2 });
        var weights = Fit(table.Slice(1, 199), 0.01).Weights();
        Expect.Close([2, weights[0]], weights, 0.05);
    }

    [Fact]
    public void ItsExceptionComesOutAsItIs()
    {
        var (error, calls) = (new FormatException(), 0);
        var penalty = new Own((u, _) => Math.Abs(u), (v, step, _) => Interlocked.Increment(ref calls) > 3000 ? throw error : Soft(v, step));
        Assert.Same(
            error,
            Assert.Throws<FormatException>(() => Table.Real(LossKind.Squared).Fit(options => options.CustomPenalty = penalty))
        );
    }

    [Fact]
    public void WhatItCannotBeCombinedWithIsNamed()
    {
        Refused(options => options.GroupCategories = true, "GroupCategories");
        Refused(options => options.GroupClasses = true, "GroupClasses");
        Refused(options => options.EnforceNonNegativity = true, "EnforceNonNegativity");
        Refused(
            options => options.FeatureRules = [new() { Index = 0, Exclude = true }, new() { Index = 1, PenaltyFactor = 0 }],
            "FeatureRules[1]"
        );

        static void Refused(Action<ProxSqnOptionsBase> set, string option) =>
            Expect.Error<ArgumentException>(
                () => new MLContext().Trainer(Fitting.Options(LossKind.Softmax, set + (options => options.CustomPenalty = Falling(3)))),
                "CustomPenalty",
                option
            );
    }

    private static Slope Falling(int count) => new([.. Enumerable.Range(0, count).Select(rank => 1 - (double)rank / count)]);

    private static double Soft(double value, double threshold) => Math.CopySign(Math.Max(0, Math.Abs(value) - threshold), value);

    private class Own(Func<double, int, double> value, Func<double, double, int, double> prox) : ICustomPenalty
    {
        public double Value(ReadOnlySpan<double> weights) => weights.ToArray().Select(value).Sum();

        public void Prox(Span<double> weights, double stepSize)
        {
            for (var slot = 0; slot < weights.Length; slot++)
                weights[slot] = prox(weights[slot], stepSize, slot);
        }
    }

    private sealed class Lasso(double radius) : Own((u, _) => Math.Abs(u), (v, step, _) => Soft(v, step)), ICustomPenaltyWithConjugate
    {
        public double Conjugate(ReadOnlySpan<double> slopes) => slopes.ToArray().Max(Math.Abs) <= radius ? 0 : double.PositiveInfinity;
    }

    /// <summary>|u₀ − u₁|, plus a lasso.</summary>
    private sealed class Fused(double lasso = 0) : ICustomPenalty
    {
        public double Value(ReadOnlySpan<double> weights) => Math.Abs(weights[0] - weights[1]) + lasso * weights.ToArray().Sum(Math.Abs);

        public void Prox(Span<double> weights, double stepSize)
        {
            var move = Math.Clamp((weights[0] - weights[1]) / 2, -stepSize, stepSize);
            (weights[0], weights[1]) = (weights[0] - move, weights[1] + move);
            foreach (ref var weight in weights)
                weight = Soft(weight, lasso * stepSize);
        }
    }
}
