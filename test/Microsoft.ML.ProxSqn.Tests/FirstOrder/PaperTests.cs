using CsCheck;
using Microsoft.ML.Trainers.ProxSqn.FirstOrder;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace ProxSqn.Tests.FirstOrder;

/// <summary>The claims of Luo, Chen, Zhang and Li, as corrected in docs/algorithm.md.</summary>
public class PaperTests
{
    [Fact]
    public void TheSecantEquationHolds() => ForPairs(pair => Expect.Close(pair.S, pair.Inverse(pair.Y), 1e-11));

    [Fact]
    public void TheEigenvaluesAreOneOverAAndOneOverAPlusUSquared() =>
        ForPairs(pair =>
        {
            var (u, a) = (pair.Metric.Direction, pair.Shrinkage * Dot(pair.S, pair.Y) / Dot(pair.Y, pair.Y));
            var other = pair.Vector();
            var across = Add(other, -Dot(other, u) / Dot(u, u), u);
            Expect.Close(u.Select(value => value / (a + Dot(u, u))), pair.H(u), 1e-10);
            Expect.Close(across.Select(value => value / a), pair.H(across), 1e-10);
            Expect.Close(other, pair.H(pair.Inverse(other)), 1e-10);
        });

    [Fact]
    public void APairWithoutPositiveCurvatureIsSkipped()
    {
        var metric = new RankOneMetric(2);
        Assert.False(metric.Update([1, 0], [-1, 1], 0.5) || metric.Update([1, 0], [0, 1], 0.5) || metric.Update([0, 0], [0, 0], 0.5));
        Assert.Equal(0, metric.Diagonal);
    }

    [Fact]
    public void TheRankOneProxEqualsABruteForceSolve() =>
        ForPairs(pair =>
        {
            // Proximal gradient descent on ½‖y − z‖²_H + ηR(y), with the step a, which is one over H's largest eigenvalue.
            var (z, a) = (pair.Vector(), pair.Metric.Diagonal);
            var y = new double[z.Length];
            for (var iteration = 0; iteration < 5000; iteration++)
            {
                y =
                [
                    .. Add(y, -a, pair.H(Add(y, -1, z)))
                        .Zip(
                            pair.Terms,
                            (value, term) =>
                                Math.Clamp(
                                    Math.Sign(value)
                                        * Math.Max(0, Math.Abs(value) - a * Pair.StepSize * term.L1)
                                        / (1 + a * Pair.StepSize * term.L2),
                                    term.Lower,
                                    term.Upper
                                )
                        ),
                ];
            }
            Expect.Close(y, pair.Prox(z), 1e-8);
        });

    [Fact]
    public void TheScaledProxIsNonExpansiveInTheNormOfH() =>
        ForPairs(pair =>
        {
            double[] first = pair.Vector(),
                second = pair.Vector();
            double[] before = Add(first, -1, second),
                after = Add(pair.Prox(first), -1, pair.Prox(second));
            Assert.True(Dot(after, pair.H(after)) <= Dot(before, pair.H(before)) * (1 + 1e-12));
        });

    [Theory]
    [InlineData(LossKind.Squared, false)]
    [InlineData(LossKind.Logistic, true)]
    [InlineData(LossKind.Softmax, true)]
    public void TheVarianceReducedGradientIsUnbiasedAndWithinItsVarianceBound(LossKind loss, bool sparse)
    {
        const int Draws = 20_000;
        var random = new Random(4);
        var table = Table.Random(loss, 4, 60, 5) with
        {
            IsSparse = sparse,
            Weights = [.. Enumerable.Range(0, 60).Select(_ => 0.2 + random.NextDouble())],
        };
        using var rig = new Rig(table, l1: 0.02);
        using var solver = new PathSolver(rig.Problem, new StepSettings(), 1);
        var optimum = solver.Solve(rig.Set.Penalty, new Goal(1e-10, 100, IsProved: true)).Objective;
        using Snapshot snapshot = Snapshot.Take(rig.Set, rig.RandomPoint(random, 0.5)),
            atX = Snapshot.Take(rig.Set, rig.RandomPoint(random, 0.5));
        using var batches = new MiniBatchEstimator(snapshot, rig.Problem.Source, 5);

        double[] v = new double[rig.Set.Count],
            bias = new double[v.Length];
        double variance = 0;
        for (var draw = 0; draw < Draws; draw++)
        {
            batches.VarianceReducedGradient(atX.Point, 1, v);
            var error = Add(v, -1, atX.Gradient);
            (bias, variance) = (Add(bias, 1.0 / Draws, error), variance + Dot(error, error) / Draws);
        }
        Assert.InRange(Dot(bias, bias), 0, 9 * variance / Draws);
        Assert.InRange(variance, 1e-6, 4 * batches.MeanLipschitzConstant * (atX.Objective + snapshot.Objective - 2 * optimum));
    }

    [Theory]
    [InlineData(CurvatureKind.RankOne)]
    [InlineData(CurvatureKind.None)]
    public void TheErrorFallsLinearlyByStageOnAStronglyConvexProblem(CurvatureKind kind)
    {
        var table = Table.Random(LossKind.Logistic, 5, 2000, 20);
        var optimum = table.Solve(options => (options.L2Regularization, options.Tolerance) = (0.02, 1e-13));
        var report = table.Solve(options => (options.L2Regularization, options.Tolerance, options.Curvature) = (0.02, 1e-11, kind));
        Assert.True(report is { Stages: >= 4, MiniBatchRows: > 0, HessianRows: > 0 });
        Assert.All(
            report.History,
            stage => Assert.True(stage.Objective - optimum.Objective <= optimum.NullObjective * Math.Pow(0.4, stage.Stage) + 1e-12)
        );
    }

    [Fact]
    public void StepsAllocateNothing()
    {
        long Allocated(int steps)
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            Table
                .Real(LossKind.Logistic)
                .Fit(options =>
                    (
                        options.L1Regularization,
                        options.Curvature,
                        options.StepsPerStage,
                        options.MaximumNumberOfIterations,
                        options.NumberOfThreads
                    ) = (0.01, CurvatureKind.RankOne, steps, 1, 1)
                );
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        // Slabs come from a pool that other tests share, so a fit may have to allocate its own.
        Assert.InRange(
            Enumerable.Range(0, 5).Min(_ => Allocated(5100)) - Enumerable.Range(0, 5).Min(_ => Allocated(100)),
            long.MinValue,
            5000 * 12
        );
    }

    private static double Dot(double[] a, double[] b) => a.Zip(b, (x, y) => x * y).Sum();

    private static double[] Add(double[] a, double scale, double[] b) => [.. a.Zip(b, (x, y) => x + scale * y)];

    private static void ForPairs(Action<Pair> property) =>
        Expect.ForAll(Gen.Select(Gen.Int[0, 1 << 20], Gen.Int[2, 9]), 25, shape => property(new Pair(shape.Item1, shape.Item2)));

    /// <summary>A metric from a random pair with y = D·s, and a random penalty.</summary>
    private sealed class Pair
    {
        public const double StepSize = 0.7;
        private readonly Random _random;

        public Pair(int seed, int size)
        {
            (_random, Metric) = (new Random(seed), new RankOneMetric(size));
            (S, Shrinkage) = (Vector(), 0.2 + 0.6 * _random.NextDouble());
            Y = [.. S.Select(value => value * (0.3 + 3 * _random.NextDouble()))];
            Terms =
            [
                .. S.Select(
                    (_, i) =>
                        new Term(
                            i % 4 * _random.NextDouble(),
                            i % 2 * _random.NextDouble(),
                            i % 3 == 2 ? -0.2 : double.NegativeInfinity,
                            i % 5 == 4 ? 0.3 : double.PositiveInfinity
                        )
                ),
            ];
            Assert.True(Metric.Update(S, Y, Shrinkage));
        }

        public RankOneMetric Metric { get; }

        public double[] S { get; }

        public double[] Y { get; }

        public double Shrinkage { get; }

        public Term[] Terms { get; }

        public double[] Vector() => [.. Metric.Direction.Select(_ => 4 * _random.NextDouble() - 2)];

        /// <summary>H⁻¹v, as a step without a penalty takes it.</summary>
        public double[] Inverse(double[] v)
        {
            var x = new double[v.Length];
            Metric.Step(new SetPenalty([.. v.Select(_ => PenaltyTerm.Free)], []), 1, x, [.. v.Select(value => -value)]);
            return x;
        }

        /// <summary>H·v = v/a − p pᵀv</summary>
        public double[] H(double[] v)
        {
            var (u, a) = (Metric.Direction, Metric.Diagonal);
            return Add([.. v.Select(value => value / a)], -Dot(u, v) / (a * (a + Dot(u, u))), u);
        }

        public double[] Prox(double[] z)
        {
            double[] y = [.. z];
            Metric.Step(
                new SetPenalty([.. Terms.Select(term => new PenaltyTerm(term.L1, term.L2, term.Lower, term.Upper))], []),
                StepSize,
                y,
                new double[z.Length]
            );
            return y;
        }
    }

    private sealed record Term(double L1, double L2, double Lower, double Upper);
}
