using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Selection;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Solvers;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.Terms;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace ProxSqn.Tests.Shapes;

/// <summary>The terms that are never stored, against the same ones written out.</summary>
public class TermTests
{
    public static TheoryData<LossKind> Losses => Table.EveryLoss;

    [Theory]
    [MemberData(nameof(Losses))]
    public void TheFitIsThePlainLassoOnTheWrittenTerms(LossKind loss)
    {
        var table = Small(loss);
        using var terms = new Terms(table);
        var (problem, columns) = (
            terms.Problem,
            Enumerable.Range(0, terms.Problem.Width).Where(column => !terms.Problem.Penalties.IsConstant(column)).ToList()
        );
        var written = table with
        {
            X = [.. table.X.Select(row => columns.Select(column => (float)terms.Value(row, column)).ToArray())],
            Names = null,
        };
        var plain = written.Solve(options =>
        {
            (options.RelativeL1Regularization, options.ExampleWeightColumnName) = (0.05, "Weight");
            options.FeatureRules =
            [
                .. columns.Select((column, j) => new FeatureRule { Index = j, PenaltyFactor = problem.Penalties.LimitsOf(column).Factor }),
            ];
        });

        using var solver = new PathSolver(problem, new StepSettings(StepsPerStage: 1), 1);
        Expect.Close(plain.MaximumL1Regularization, solver.LargestL1(0), 1e-3, 0);
        var solution = solver.Solve(new Penalty(solver.Problem.Penalties, plain.L1Regularization, 0), new Goal(1e-6, 200, IsProved: true));
        Assert.Equal(Termination.Converged, solution.Termination);
        Assert.InRange(solution.Gap!.Value, 0, 1e-6);
        Expect.Close(plain.Objective, solution.Objective, 1.1e-6, plain.NullObjective);
    }

    [Theory]
    [InlineData(LossKind.Squared, false, 1e-5)]
    [InlineData(LossKind.Squared, true, 0.02)]
    [InlineData(LossKind.Logistic, true, 0.04)]
    [InlineData(LossKind.Softmax, true, 0.04)]
    public void CountedBitsGiveTheHessianAlsoWhenEntriesAreTakenOver(LossKind loss, bool isWeighted, double tolerance)
    {
        var table = isWeighted ? Small(loss) : Bent.Table(loss, 9000, levels: 8);
        using var terms = new Terms(table);
        var (problem, random) = (terms.Problem, new Random(1));
        var live = Enumerable
            .Range(0, problem.Width)
            .Where(column => problem.Statistics.Variances[column] > 0.1 || problem.Statistics.NonZeros[column] == problem.Statistics.Rows)
            .ToList();
        var all = live.SelectMany(column => Enumerable.Range(column * problem.Stride, problem.Loss.Outputs)).ToList();
        BitHessian? last = null;
        for (var round = 0; round < 2; round++)
        {
            var set = new WorkingSet(
                problem,
                all.Where((_, i) => i < 3 - round || random.Next(all.Count) < 150).ToList(),
                new Penalty(problem.Penalties, 1, 0)
            );
            var point = new double[set.Count];
            point[set.IndexOf(live[0], 0)] = 1;
            using var snapshot = Snapshot.Take(set, point);
            using var sample = new HessianSample(snapshot, problem.Source);
            using var exact = new WrittenOutHessian(terms.Basis, sample, new HessianCosts(set, precise: true, 20), InnerSolver.ActiveSet);
            last = BitHessian.Of(terms.Basis, sample, last);
            for (var i = 0; i < set.Count; i += 7)
            {
                double[] unit = new double[set.Count],
                    expected = new double[set.Count],
                    found = new double[set.Count];
                unit[i] = 1;
                exact.Multiply(unit, expected);
                last.Multiply(unit, found);
                Expect.Close(expected, found, tolerance, exact.Diagonal.Max());
            }
        }
    }

    [Fact]
    public void SharedWeightIsThatOfANaiveLoop()
    {
        var random = new Random(1);
        foreach (var length in new[] { 32, 96, 32 * 70 })
        {
            var (sets, weights) = (
                new byte[5 * length],
                Enumerable.Range(0, length).Select(at => (byte)(at < 24 ? random.Next(128) : 127)).ToArray()
            );
            random.NextBytes(sets);
            sets.AsSpan(0, 2 * length).Fill(length > 96 ? byte.MaxValue : (byte)0x5D);
            var shared = BitSets.Shared(sets.AsSpan(0, length), sets.AsSpan(length), weights);
            for (var k = 0; k < 4; k++)
                Assert.Equal(
                    Enumerable.Range(0, length).Sum(at => weights[at] * byte.PopCount((byte)(sets[at] & sets[(k + 1) * length + at]))),
                    System.Runtime.Intrinsics.Vector128.GetElement(shared, k)
                );
        }
    }

    [Fact]
    public void ACodeKeepsTheOrderAndNearlyTheValue() =>
        Expect.ForAll(
            CsCheck.Gen.Select(CsCheck.Gen.Int[0, 1 << 20], CsCheck.Gen.Int[1, 3000]),
            60,
            draw =>
            {
                var random = new Random(draw.Item1);
                var (ties, grain) = (random.NextDouble(), Math.Pow(10, random.Next(5)));
                float[] values =
                [
                    .. Enumerable
                        .Range(0, draw.Item2)
                        .Select(_ => random.NextDouble() < ties ? random.Next(2) : (float)(Math.Round(grain * random.Normal()) / grain))
                        .Order(),
                ];
                var ordinal = new Ordinal(0, values, hasMissing: true);
                var codes = Array.ConvertAll(values, ordinal.Encode);
                Assert.Equal(codes.Order(), codes);
                Assert.DoesNotContain(codes, code => code.Code == ordinal.Encode(RowBuffer.Missing).Code);
                Expect.Close(
                    values.Select(value => (double)value),
                    codes.Select(code => ordinal.Median + ordinal.Starts[code.Code] + code.Fraction * ordinal.Rises[code.Code]),
                    ordinal.HasFractions ? 5e-3 : 1e-9
                );
            }
        );

    private static Table Small(LossKind loss)
    {
        var table = Bent.Table(loss, 400, levels: 8);
        return table with { Weights = [.. table.Y.Select((_, i) => 1.0 + i % 3)] };
    }

    /// <summary>A table's problem with all steps and pairs, and a naive way to the value of each.</summary>
    private sealed class Terms : IDisposable
    {
        private readonly Resources _resources = new(threads: 2);

        public Terms(Table table)
        {
            var (loss, view, budget) = (Rig.LossOf(table.Loss), table.View(new MLContext()), new MemoryBudget(1 << 30, 100));
            var reader = new DataViewReader(
                _resources,
                view,
                new InputColumns(view.Schema["Features"], view.Schema["Label"], view.Schema["Weight"], null),
                loss.Domain
            )
            {
                KeepsMissing = true,
            };
            using var loader = new RowLoader(_resources, reader, budget, null);
            var stored = loader.Load(null, []);
            var book = new Codebook(stored, _ => FeatureLimits.None, _ => -1, 1);
            using var encoder = new RowLoader(_resources, new RowEncoder(stored, book), budget, null);
            var coded = new Problem(encoder.Load(null, []), new ProblemKind(loss, true, true, FeatureLimits.None), new WorkCounter());
            Basis = new TermBasis(book, 255, PairScreen.Among([.. Enumerable.Range(0, book.Variables.Length)]), 3);
            Problem = new TermSearch(coded, book, _ => FeatureLimits.None, null, new FitSettings(new(), new(1, 1, false), 1)).Pose(Basis);
        }

        public TermBasis Basis { get; }

        public Problem Problem { get; }

        public double Value(float[] row, int column)
        {
            if (Basis.GridOf(column) is not { } grid)
                return Number(row, (Ordinal)Basis.Book.Variables[Basis.VariableOfLine(column)]);
            var (one, other) = TermBasis.SidesOf(grid, column);
            return Holds(row, grid.Across, one) && (!grid.IsPair || Holds(row, grid.Along, other)) ? 1 : 0;
        }

        public void Dispose() => _resources.Dispose();

        private static float Number(float[] row, Ordinal ordinal) => float.IsNaN(row[ordinal.Slot]) ? ordinal.Median : row[ordinal.Slot];

        private bool Holds(float[] row, Axis axis, Side side)
        {
            var variable = Basis.Book.Variables[axis.Variable];
            return side.IsNegated
                != side.Kind switch
                {
                    SideKind.Level => row[variable.SlotOf(side)] != 0,
                    SideKind.Missing => float.IsNaN(row[variable.SlotOf(side)]),
                    _ => Number(row, (Ordinal)variable) >= ((Ordinal)variable).Cuts[side.First],
                };
        }
    }
}
