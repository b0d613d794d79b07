namespace ProxSqn.Tests.Clusters;

/// <summary>Binary interfaces that Debian's libraries do not have, played by stand-in-mpi.c.</summary>
public class MpiAbiTests
{
    [CompilerTheory]
    [InlineData("libmpi_abi.so.1", 1, 5)]
    [InlineData("libvendor.so", 1, 5)]
    [InlineData("libmpi.so.12", -1, 5)]
    public void ALibraryGetsTheConstantsOfTheInterfaceThatItReports(string file, int abi, int version) =>
        Assert.StartsWith("True 1 ", SumWith(file, abi, version));

    [CompilerTheory]
    [InlineData("libmpi_abi.so.0", null, 4)]
    [InlineData("libmpi_abi.so.0", 1, 4)]
    [InlineData("libvendor.so", 2, 6)]
    public void ADraftOrALaterStandardAbiIsRefusedByName(string file, int? abi, int version) =>
        Assert.Contains($"{file}' has a draft or an unknown version of MPI's standard ABI", SumWith(file, abi, version));

    private static string SumWith(string file, int? abi, int version)
    {
        using var folder = new TemporaryFolder();
        var source = Path.Combine(Outside.Root, "test", "Microsoft.ML.ProxSqn.Tests", "Clusters", "stand-in-mpi.c");
        var (exitCode, _, errors) = Outside.Run(
            "cc",
            [
                "-shared",
                "-fPIC",
                abi is null ? "-UABI" : FormattableString.Invariant($"-DABI={abi}"),
                $"-DVERSION={version}",
                "-o",
                folder[file],
                source,
            ]
        );
        Assert.True(exitCode == 0, errors);
        return Assert.Single(Outside.Dotnet("Worker", ["sum-bits", folder[file]]));
    }

    private sealed class CompilerTheoryAttribute : TheoryAttribute
    {
        public CompilerTheoryAttribute() => Skip = MpiTests.IsOnPath("cc") ? null : "It needs a C compiler.";
    }
}
