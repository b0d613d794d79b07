namespace ProxSqn.Tests.Loading;

public class StreamingTests
{
    private const long Little = 200_000;

    [Theory]
    [MemberData(nameof(Table.EveryLoss), MemberType = typeof(Table))]
    public void SortedRowsFromDiskOrFromTheViewReachTheSameOptimum(LossKind loss)
    {
        var table = Table.Random(loss, 1, 20_000, 12).SortedByLabel() with { IsSparse = loss > LossKind.Poisson };
        var (inMemory, rowsRead) = (table.Solve(), 0);
        var spilled = table.Solve(options => options.MaximumMemoryInBytes = Little, _ => rowsRead++);
        Assert.Equal((RowStorage.Memory, RowStorage.TemporaryFile, 20_000), (inMemory.RowStorage, spilled.RowStorage, rowsRead));
        var reread = table.Solve(options => (options.MaximumMemoryInBytes, options.SpillToDisk) = (Little, false), _ => rowsRead++);
        Assert.Equal((RowStorage.Source, 20_000 * (2 + reread.Passes)), (reread.RowStorage, rowsRead));
        Assert.InRange(reread.Passes, 3, loss == LossKind.Quantile ? 45 : 14);
        Expect.SameOptimum(inMemory, spilled);
        Expect.SameOptimum(inMemory, reread);
    }

    [Theory]
    [InlineData(CurvatureKind.Auto)]
    [InlineData(CurvatureKind.RankOne)]
    [InlineData(CurvatureKind.None)]
    public void ThePenaltyIsChosenWhileStreamingAndThreadsChangeNothing(CurvatureKind kind)
    {
        var table = Table.Random(LossKind.Logistic, 2, 14_000, 10).SortedByLabel();
        TrainingReport With(int threads) =>
            table.Fit(options => (options.MaximumMemoryInBytes, options.NumberOfThreads, options.Curvature) = (Little, threads, kind));
        var report = With(1);
        Assert.True(report is { Converged: true, RowStorage: RowStorage.TemporaryFile });
        Expect.Close(Naive.MeanLoss(table, table.Fit()), Naive.MeanLoss(table, report), 2e-3, unit: 0);
        Assert.Equal(report.Weights(), With(3).Weights());
    }

    [Fact]
    public void AHeapLimitMakesItStreamByItself() =>
        Assert.Equal(["True TemporaryFile"], Outside.Dotnet("Worker", ["stream"], ("DOTNET_GCHeapHardLimit", "0x6000000")));

    /// <summary>A file without a name cannot outlive its process, even a killed one.</summary>
    [LinuxFact]
    [System.Runtime.Versioning.SupportedOSPlatform("linux")]
    public void TheTemporaryFileIsPrivateNamelessAndClosedAfterAnError()
    {
        using var folder = new TemporaryFolder();
        List<FileInfo> Open() =>
            [
                .. new DirectoryInfo("/proc/self/fd")
                    .GetFiles()
                    .Where(handle => handle.LinkTarget?.StartsWith(folder.Path, StringComparison.Ordinal) == true),
            ];
        var progress = new Listener(_ =>
        {
            Assert.Empty(Directory.GetFileSystemEntries(folder.Path));
            Assert.Equal(UnixFileMode.UserRead | UnixFileMode.UserWrite, File.GetUnixFileMode(Assert.Single(Open()).FullName));
            throw new FormatException();
        });
        Assert.Throws<FormatException>(() =>
            Table
                .Random(LossKind.Squared, 3, 9000, 12)
                .Solve(options => (options.MaximumMemoryInBytes, options.SpillFolder, options.Progress) = (Little, folder.Path, progress))
        );
        Assert.Empty(Open());
    }

    [Fact]
    public void AFolderThatCannotBeWrittenFallsBackToTheViewWithAWarning()
    {
        using var folder = new TemporaryFolder();
        File.WriteAllText(folder["file"], "");
        var table = Table.Random(LossKind.Squared, 4, 9000, 12);
        var report = table.Solve(options => (options.MaximumMemoryInBytes, options.SpillFolder) = (Little, folder["file"]));
        Assert.Equal(RowStorage.Source, report.RowStorage);
        Assert.Contains("SpillFolder", Assert.Single(report.Warnings));
        Expect.SameOptimum(table.Solve(), report);
    }

    [Theory]
    [InlineData(1f, "other values")]
    [InlineData(float.NaN, "8,999 usable rows")]
    public void ASourceThatChangesIsAnError(float value, string phrase)
    {
        var (table, rowsRead) = (Table.Random(LossKind.Squared, 5, 9000, 12), 0);
        Expect.Error<InvalidOperationException>(
            () =>
                table.Solve(
                    options => (options.MaximumMemoryInBytes, options.SpillToDisk) = (Little, false),
                    _ => table.X[8000][3] = ++rowsRead > 9000 ? value : 0
                ),
            "different rows",
            phrase
        );
    }

    [Fact]
    public void FeaturesThatCannotFitAreRefusedBeforeReading() =>
        Expect.Error<InsufficientMemoryException>(
            () =>
                Table
                    .Random(LossKind.Squared, 6, 3, 5000)
                    .Solve(options => options.MaximumMemoryInBytes = Little, _ => Assert.Fail("read")),
            "5,000 features alone need 721,250 bytes",
            "MaximumMemoryInBytes"
        );

    [Fact]
    public void UnusedColumnsChangeNothing()
    {
        var table = Table.Random(LossKind.Logistic, 7, 60, 8) with { IsSparse = true };
        var spread = table with
        {
            X = [.. table.X.Select(row => Enumerable.Range(0, 160_000).Select(j => j % 20_000 == 77 ? row[j / 20_000] : 0).ToArray())],
        };
        var (narrow, wide) = (
            table.Solve(),
            spread.Solve(options => (options.MaximumMemoryInBytes, options.Curvature) = (Little, CurvatureKind.RankOne))
        );
        Expect.SameOptimum(narrow, wide);
        Assert.Equal(
            narrow.Coefficients.Select(coefficient => 20_000 * coefficient.Index + 77).Order(),
            wide.Coefficients.Select(coefficient => coefficient.Index).Order()
        );
    }

    private sealed class LinuxFactAttribute : FactAttribute
    {
        public LinuxFactAttribute() => Skip = OperatingSystem.IsLinux() ? null : "It looks into /proc.";
    }
}
