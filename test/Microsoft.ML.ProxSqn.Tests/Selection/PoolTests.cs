using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace ProxSqn.Tests.Selection;

/// <summary>Rows that must be read again for every pass, of which a pool does most of the work.</summary>
public class PoolTests
{
    private const int Rows = 200_000;

    [Theory]
    [InlineData(LossKind.Squared)]
    [InlineData(LossKind.Logistic)]
    [InlineData(LossKind.Poisson)]
    [InlineData(LossKind.Softmax)]
    public void AGivenPenaltyIsProvedInSixReadsAndAChosenOneInTen(LossKind loss)
    {
        var table = Table.Random(loss, 1, Rows, 20).SortedByLabel();
        (TrainingReport Report, int Reads) Streamed(double? l1)
        {
            var rows = 0;
            var report = table.Fit(
                options => (options.L1Regularization, options.MaximumMemoryInBytes, options.SpillToDisk) = (l1, 12 << 20, false),
                _ => rows++
            );
            Assert.True(report is { Converged: true, MiniBatchRows: > 0, RowStorage: RowStorage.Source }, report.ToString());
            return (report, rows / Rows);
        }

        var (given, chosen, inMemory) = (Streamed(0.002), Streamed(null), table.Fit(options => options.NumberOfFolds = 5));
        Expect.SameOptimum(table.Solve(options => options.L1Regularization = 0.002), given.Report);
        Assert.InRange(given.Reads, 3, 6);
        Assert.InRange(chosen.Reads, 4, 10);

        // A choice made on the pool alone would be about three times as strong.
        Assert.InRange(chosen.Report.L1Regularization / inMemory.L1Regularization, 0.4, 2.2);
        Expect.Close(inMemory.ValidationLoss.Value, chosen.Report.ValidationLoss.Value, 0.02, unit: 0);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1e-15)]
    public void FittingTheFreeFeaturesFirstLeavesThePoolToTheSearch(double factor)
    {
        var random = new Random(6);
        var table = Draws.Rows(
            LossKind.Poisson,
            Rows,
            _ =>
            {
                var x = random.Normals(12);
                x[0] = Math.Exp(x[0]) / 3;
                return (x, random.Poisson(Math.Exp(Math.Min(0.7 * x[0] + 0.3 * x[3], 5) - 1)));
            }
        );
        var report = table.Fit(options =>
            (options.MaximumMemoryInBytes, options.FeatureRules) = (1 << 20, [new() { Index = 0, PenaltyFactor = factor }])
        );
        Assert.True(report is { Converged: true, Passes: <= 20 }, report.ToString());
    }

    [Fact]
    public void ASampleThatOutgrowsItsMemoryIsThinnedAndStillStandsForAllRows()
    {
        const int MostBytes = 400_000;
        using var rig = new Rig(Table.Random(LossKind.Squared, 2, 60_000, 6).SortedByLabel());
        var sampler = new ImportanceSampler(rig.Problem, new SamplePlan(60_000, 0, 3, MostBytes));
        using var snapshot = Snapshot.Take(rig.Set, new double[rig.Set.Count], sampler);
        var sample = sampler.Take().Hessian;
        var statistics = new Problem(sample, rig.Problem.Kind, new WorkCounter()).Statistics;

        Assert.InRange(sample.Totals.Bytes, MostBytes / 2, MostBytes);
        Expect.Close([60_000, rig.Problem.Statistics.MeanLabel], [statistics.TotalWeight, statistics.MeanLabel], 0.05);
    }
}
