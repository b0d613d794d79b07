namespace ProxSqn.Tests.Loading;

public class SpillFileTests
{
    [Fact]
    public void AMissingFolderIsCreated()
    {
        using var folder = new TemporaryFolder();
        var nested = Path.Combine(folder["new"], "rows");
        var report = Table
            .Random(LossKind.Squared, 4, 9000, 12)
            .Solve(options => (options.MaximumMemoryInBytes, options.SpillFolder) = (200_000, nested));
        Assert.Equal(RowStorage.TemporaryFile, report.RowStorage);
        Assert.Empty(report.Warnings);
        Assert.Empty(Directory.GetFileSystemEntries(nested));
    }

    /// <summary>The rows take 2.5 MB. The runtime's double mapping of code is a file too, so it is turned off.</summary>
    [UnixTheory]
    [InlineData(1000, "^True Source .*'ulimit -f'.* SpillFolder")]
    [InlineData(10_000, "^True TemporaryFile$")]
    public void ALimitOnFileSizeIsMetLikeAFullDisk(int kilobytes, string expected)
    {
        var (exitCode, lines, errors) = Outside.Run(
            "bash",
            ["-c", $"ulimit -S -f {kilobytes} && exec dotnet \"$0\" spill", Outside.Program("Worker")],
            ("DOTNET_EnableWriteXorExecute", "0")
        );
        Assert.True(exitCode == 0, $"exit code {exitCode}: {errors}");
        Assert.Matches(expected, Assert.Single(lines));
    }

    private sealed class UnixTheoryAttribute : TheoryAttribute
    {
        public UnixTheoryAttribute() => Skip = OperatingSystem.IsWindows() ? "Windows has no such limit." : null;
    }
}
