using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Clusters;

/// <summary>The cluster's protocol, with threads for ranks.</summary>
public class ShardTests
{
    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public async Task UnequalSortedAndEmptyShardsAllGetTheModelOfTheWhole(LossKind loss)
    {
        var table = Table.Random(loss, 1, 9000, 10).SortedByLabel();
        int[] cuts = [0, 0, 500, 6000, 9000];
        var reports = await Task.WhenAll(
            Ranks.Start(
                4,
                rank =>
                    (
                        table.Pick(Enumerable.Range(cuts[rank.Rank], cuts[rank.Rank + 1] - cuts[rank.Rank])) with
                        {
                            X = table.X[cuts[rank.Rank]..],
                            IsSparse = rank.Rank == 1,
                        }
                    ).Solve(options => (options.Cluster, options.MaximumMemoryInBytes) = (rank, rank.Rank == 2 ? 100_000 : null))
            )
        );
        Expect.SameOptimum(table.Solve(), reports[0]);
        Assert.All(reports, report => Assert.Equal(reports[0].Weights(), report.Weights()));
        Assert.True(reports[0] is { RowsUsed: 9000, CommunicationBytes: > 0 });
        Assert.InRange(reports[0].CommunicationRounds, 1, 8 + 4 * reports[0].Passes);
    }

    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public async Task RanksThatSumTheirHessiansGetTheModelOfTheWhole(LossKind loss)
    {
        var table = Table.Random(loss, 2, 6000, 30, density: 0.05).SortedByLabel();
        int[] cuts = [0, 0, 700, 6000];
        Table Shard(int rank) =>
            table.Slice(cuts[rank], cuts[rank + 1] - cuts[rank]) with
            {
                X = table.X[cuts[rank]..],
                IsSparse = rank == 1,
            };
        foreach (var kind in new[] { CurvatureKind.Auto, CurvatureKind.HessianFree })
        {
            var reports = await Task.WhenAll(
                Ranks.Start(3, rank => Shard(rank.Rank).Solve(options => (options.Cluster, options.Curvature) = (rank, kind)))
            );
            Expect.SameOptimum(table.Solve(), reports[0]);
            Assert.All(reports, report => Assert.Equal(reports[0].Weights(), report.Weights()));
        }
    }

    [Fact]
    public async Task TallShardsInMemorySendSumsAndNoRows()
    {
        const int Rows = 100_000,
            Width = 20;
        var table = Table.Random(LossKind.Logistic, 1, 2 * Rows, Width);
        var reports = await Task.WhenAll(
            Ranks.Start(2, rank => table.Pick(Enumerable.Range(Rows * rank.Rank, Rows)).Solve(options => options.Cluster = rank))
        );
        Assert.True(reports[0].Converged);
        Assert.InRange(reports[0].CommunicationBytes, 1, 100_000);
    }

    [Theory]
    [InlineData(CurvatureKind.Auto)]
    [InlineData(CurvatureKind.RankOne)]
    public async Task RanksChooseThePenaltyTogether(CurvatureKind kind)
    {
        var table = Table.Real(LossKind.Squared).SortedByLabel();
        var reports = await Task.WhenAll(
            Ranks.Start(
                2,
                rank =>
                    table.Pick(Enumerable.Range(221 * rank.Rank, 221)).Fit(options => (options.Cluster, options.Curvature) = (rank, kind))
            )
        );
        Assert.Equal(reports[0].Weights(), reports[1].Weights());
        Assert.Equal(5, reports[0].Path.NumberOfFolds);
        Expect.SameOptimum(table.Solve(options => options.L1Regularization = reports[0].L1Regularization), reports[0]);
    }

    [Theory]
    [InlineData("the option Tolerance")]
    [InlineData("the number of features")]
    [InlineData("the slot names")]
    [InlineData("the classes")]
    public async Task RanksThatDisagreeAllGetTheSameError(string topic)
    {
        var usual = Table.Real(LossKind.Softmax);
        var odd = topic switch
        {
            "the number of features" => Table.Random(LossKind.Softmax, 1, 20, 3),
            "the slot names" => usual with { Names = [.. usual.Names[..^1], "Other"] },
            "the classes" => usual with { Classes = 4 },
            _ => usual,
        };
        var fits = Ranks.Start(
            3,
            rank =>
                (rank.Rank == 2 ? odd : usual).Fit(options =>
                    (options.Cluster, options.Tolerance) = (rank, rank.Rank == 2 && ReferenceEquals(odd, usual) ? 1e-3 : 1e-6)
                )
        );
        var errors = await Task.WhenAll(fits.Select(fit => Assert.ThrowsAsync<InvalidOperationException>(() => fit)));
        Assert.StartsWith($"The ranks disagree on {topic}: rank 0 has", Assert.Single(errors.Select(error => error.Message).Distinct()));
    }

    [Fact]
    public void OneBitOfDifferenceInAnySumIsTheSameErrorOnEveryRank()
    {
        var table = Table.Random(LossKind.Logistic, 1, 300, 5);
        (int Sums, string? Error)[] Fit(int flawed) =>
            Ranks.Run(
                3,
                rank =>
                {
                    var transport = new Rounding(rank, rank.Rank == 2 ? flawed : -1);
                    var shard = table.Pick(Enumerable.Range(100 * rank.Rank, 100));
                    var error = Record.Exception(() => shard.Solve(options => options.Cluster = transport));
                    return (transport.Sums, error?.Message);
                }
            );

        var (sums, none) = Fit(-1)[0];
        Assert.True(sums > 3 && none is null, none);
        for (var flawed = 0; flawed < sums; flawed++)
        {
            var error = Assert.Single(Fit(flawed).Select(outcome => outcome.Error).Distinct());
            Assert.StartsWith("The Cluster's Sum(Span<double>) gave rank 0 and rank 2 different sums", error);
        }
    }

    [Theory]
    [InlineData(LossKind.Logistic, -1, 0, "holds 0 in row 2 on rank 2, and -1 in row 2 on rank 1, but binary labels must be")]
    [InlineData(LossKind.Logistic, 0.25, -1, "holds -1 in row 2 on rank 2, and 0.25 in row 2 on rank 1, but binary labels must be")]
    [InlineData(LossKind.Hinge, 0, -1, "holds -1 in row 2 on rank 2, and 0 in row 2 on rank 1, but binary labels must be")]
    public async Task MinusOneOnOneRankAndZeroOnAnotherAreThreeClasses(LossKind loss, double one, double other, string phrase)
    {
        var table = Table.Random(loss, 1, 3, 2);
        double[] negatives = [1, one, other];
        var fits = Ranks.Start(3, rank => (table with { Y = [1, negatives[rank.Rank], 1] }).Fit(options => options.Cluster = rank));
        var errors = await Task.WhenAll(fits.Select(fit => Assert.ThrowsAsync<ArgumentException>(() => fit)));
        Assert.Contains(phrase, Assert.Single(errors.Select(error => error.Message).Distinct()));
    }

    [Fact]
    public void RanksWithMinusOneAgreeWithOneThatHasOnlyPositiveRows()
    {
        var table = Table.Random(LossKind.Logistic, 1, 300, 5).SortedByLabel();
        var signed = table with { Y = [.. table.Y.Select(y => 2 * y - 1)] };
        int[] cuts = [0, 20, 280, 300];
        var reports = Ranks.Run(
            3,
            rank =>
                signed.Pick(Enumerable.Range(0, 300).Take(cuts[rank.Rank]..cuts[rank.Rank + 1])).Solve(options => options.Cluster = rank)
        );
        Expect.SameOptimum(table.Solve(), reports[0]);
    }

    [Fact]
    public async Task AnErrorInTheMiddleOfASolveEndsEveryRankAndTheNextFitWorks()
    {
        var table = Table.Real(LossKind.Logistic);
        var outcomes = await Task.WhenAll(
            Ranks.Start(
                3,
                rank =>
                {
                    var progress = new Listener(stage => _ = rank.Rank == 1 && stage.Stage == 2 ? throw new FormatException("broken") : 0);
                    return (
                        Record.Exception(() => table.Solve(options => (options.Cluster, options.Progress) = (rank, progress))).Message,
                        table.Solve(options => options.Cluster = rank).RowsUsed
                    );
                }
            )
        );
        Assert.Equal([("The fit failed on rank 1: broken", 1707), ("broken", 1707), ("The fit failed on rank 1: broken", 1707)], outcomes);
    }

    /// <summary>A transport that changes the last bit of one value, in the sum of doubles with this number.</summary>
    private sealed class Rounding(IAllReduce inner, int flawed) : IAllReduce
    {
        public int Rank => inner.Rank;

        public int Size => inner.Size;

        public int Sums { get; private set; }

        public void Sum(Span<double> values)
        {
            inner.Sum(values);
            if (Sums++ == flawed)
                values[0] = Math.BitIncrement(values[0]);
        }

        public void Sum(Span<long> values) => inner.Sum(values);
    }
}
