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

    [Fact]
    public async Task TallShardsSendLessThanOneShard()
    {
        const int Rows = 100_000,
            Width = 20;
        var table = Table.Random(LossKind.Logistic, 1, 2 * Rows, Width);
        var reports = await Task.WhenAll(
            Ranks.Start(2, rank => table.Pick(Enumerable.Range(Rows * rank.Rank, Rows)).Solve(options => options.Cluster = rank))
        );
        Assert.True(reports[0].Converged);
        Assert.InRange(reports[0].CommunicationBytes, 1, Rows * Width * sizeof(float));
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
}
