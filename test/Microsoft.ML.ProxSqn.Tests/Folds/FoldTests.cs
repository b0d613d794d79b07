using Microsoft.ML.Trainers.ProxSqn.Selection;

namespace ProxSqn.Tests.Folds;

public class FoldTests
{
    public static TheoryData<string, int> Bases =>
        new()
        {
            { "features", 300 },
            { "key", 300 },
            { "time", 300 },
            { "features", 6000 },
            { "key", 6000 },
            { "time", 6000 },
        };

    [Theory]
    [MemberData(nameof(Bases))]
    public void FoldsAreTheSameInAnyOrderLayoutStoreAndSharding(string basis, int rows)
    {
        var table = Table.Random(LossKind.Squared, 1, rows, 8) with
        {
            Keys = [.. Enumerable.Range(0, rows).Select(i => i % (rows * 5 / 6))],
        };
        void Set(ProxSqnOptionsBase options) =>
            (options.SamplingKeyColumnName, options.TimeColumnName, options.NumberOfFolds) = (
                basis == "key" ? "Key" : null,
                basis == "time" ? "Key" : null,
                4
            );

        var sorted = table.SortedByLabel() with { IsSparse = true };
        TrainingReport[] others =
        [
            sorted.Fit(Set),
            table.Fit(options =>
            {
                Set(options);
                options.MaximumMemoryInBytes = 10_000;
            }),
            table.Fit(options =>
            {
                Set(options);
                (options.MaximumMemoryInBytes, options.SpillToDisk) = (10_000, false);
            }),
            .. Ranks.Run(
                3,
                cluster =>
                    sorted
                        .Slice(cluster.Rank * rows / 3, rows / 3)
                        .Fit(options =>
                        {
                            Set(options);
                            options.Cluster = cluster;
                        })
            ),
        ];

        // The null model's held-out loss is exact, and changes with any row that changes folds.
        var expected = table.Fit(Set);
        Assert.All(others, other => Expect.Close(expected.NullValidationLoss.Value, other.NullValidationLoss.Value, 1e-9));
        Assert.All(others, other => Expect.Close(expected.ValidationLoss.Value, other.ValidationLoss.Value, 0.01));
    }

    [Fact]
    public void TimeTrainsOnEarlierRowsOnlyWhateverItsType()
    {
        // Each of three days is judged by the mean of those before it: ((10 − 0)² + (20 − 5)²)/4.
        var context = new MLContext(1);
        var data = context.Data.LoadFromEnumerable(
            Enumerable.Range(0, 30).Select(i => new Visit(i % 3, 10 * (i % 3) + 0.001f * (i / 3 - 4.5f), i))
        );
        Assert.All(
            ["Day", "Date", "Moment"],
            column =>
            {
                var report = context
                    .Trainer(new ProxSqnRegressionTrainer.Options { TimeColumnName = column })
                    .Fit(data)
                    .GetTrainingReport();
                Expect.Close(81.25, report.NullValidationLoss.Value, 1e-5);
                Assert.Contains($"forward in '{column}'", report.PenaltyReason);
            }
        );
    }

    [Fact]
    public void ASamplingKeyOfAnyTypeHoldsOutWholeGroups()
    {
        // Each of three groups is judged by the mean of the other two: (15² + 0 + 15²)/6.
        var context = new MLContext(1);
        var data = context.Data.LoadFromEnumerable(Enumerable.Range(0, 30).Select(i => new Visit(i % 3, 10 * (i % 3), i)));
        data = context.Transforms.Conversion.MapValueToKey("Key", "Name").Fit(data).Transform(data);
        Assert.All(
            ["Day", "Name", "Key", "Id", "Date"],
            column =>
                Expect.Close(
                    75,
                    context
                        .Trainer(new ProxSqnRegressionTrainer.Options { SamplingKeyColumnName = column })
                        .Fit(data)
                        .GetTrainingReport()
                        .NullValidationLoss.Value,
                    1e-9
                )
        );
        Expect.Error<ArgumentException>(
            () => context.Trainer(new ProxSqnRegressionTrainer.Options { TimeColumnName = "Name" }).Fit(data),
            "'Name'",
            "number or date"
        );
        Expect.Error<ArgumentException>(
            () => context.Trainer(new ProxSqnRegressionTrainer.Options { SamplingKeyColumnName = "Nmae" }).Fit(data),
            "'Name'",
            "SamplingKeyColumnName"
        );
    }

    [Theory]
    [InlineData(LossKind.Squared, "memory")]
    [InlineData(LossKind.Softmax, "memory")]
    [InlineData(LossKind.Logistic, "spilled")]
    [InlineData(LossKind.Logistic, "reread")]
    [InlineData(LossKind.Poisson, "cluster")]
    public void ValidationDataJudgesThePenaltyAndIsNotTrainedOn(LossKind loss, string where)
    {
        var all = Table.Random(loss, 2, 900, 20);
        var (training, validation) = (all.Slice(0, 300), all.Slice(300, 600));
        TrainingReport Fit(Table rows, Table judges, IAllReduce cluster)
        {
            var context = new MLContext(1);
            var options = Fitting.Options(
                loss,
                options =>
                    (options.Cluster, options.MaximumMemoryInBytes, options.SpillToDisk) = (
                        cluster,
                        where == "memory" ? null : 10_000,
                        where != "reread"
                    )
            );
            return ((ITransformer)((dynamic)context.Trainer(options)).Fit(rows.View(context), judges.View(context))).GetTrainingReport();
        }

        var report =
            where == "cluster"
                ? Ranks.Run(2, cluster => Fit(training.Slice(150 * cluster.Rank, 150), validation.Slice(300 * cluster.Rank, 300), cluster))[
                    0
                ]
                : Fit(training, validation, null);
        Assert.Equal(300, report.RowsUsed);
        Expect.SameOptimum(training.Solve(options => options.L1Regularization = report.L1Regularization), report);
        Expect.Close(Naive.MeanLoss(validation, report), report.ValidationLoss.Value, 3e-3);
    }

    [Fact]
    public void ValidationDataThatDoesNotMatchIsRefused()
    {
        var (context, table) = (new MLContext(1), Table.Real(LossKind.Squared));
        void Fit(IDataView validation) => context.Regression.Trainers.ProxSqn().Fit(table.View(context), validation);
        Expect.Error<ArgumentException>(
            () => Fit((table with { Names = [.. table.Names.AsEnumerable().Reverse()] }).View(context)),
            "'Features'",
            "validationData"
        );
        Expect.Error<ArgumentException>(
            () => Fit(context.Transforms.DropColumns("Label").Fit(table.View(context)).Transform(table.View(context))),
            "'Label'",
            "validationData"
        );
        Expect.Error<InvalidOperationException>(
            () => Fit((table with { Y = [.. table.Y.Select(_ => double.NaN)] }).View(context)),
            "validationData has no usable row"
        );
    }

    private sealed class Visit(int day, float label, int number)
    {
        public int Day => day;
        public DateTime Date => new(2020, 1, 1 + day);
        public DateTimeOffset Moment => new(Date, TimeSpan.Zero);
        public string Name => $"patient {day}";
        public long Id => (1L << 60) + day;
        public float Label => label;

        [VectorType(1)]
        public float[] Features => [number];
    }
}
