using System.Globalization;

namespace ProxSqn.Tests.Clusters;

/// <summary>Real processes on this machine, under each mpiexec that is installed.</summary>
public class MpiTests
{
    private static readonly Lazy<double> Optimum = new(() => Objective(Outside.Dotnet("Worker", ["fit"]).Single()));

    private static readonly string[] Installed =
    [
        .. ((string[])["mpiexec.mpich", "mpiexec.openmpi"]).Where(IsOnPath).DefaultIfEmpty("mpiexec").Where(IsOnPath),
    ];

    public static IEnumerable<object[]> Sizes =>
        Cases.Of(Installed.SelectMany(launcher => ((int[])[1, 2, 4]).Select(ranks => (launcher, ranks))));

    public static IEnumerable<object[]> Mishaps =>
        Cases.Of(
            Installed.SelectMany(launcher =>
                new[]
                {
                    (launcher, "fail", "InvalidOperationException: The fit failed on rank 1: the disk is gone"),
                    (launcher, "cancel", "OperationCanceledException: The fit was cancelled on rank 1."),
                    (launcher, "disagree", "InvalidOperationException: The ranks disagree on the option L1Regularization"),
                    (launcher, "leave", "InvalidOperationException: The fit failed on rank 1: it is shutting down"),
                }
            )
        );

    public static TheoryData<string> Launchers => [.. Installed];

    [MpiTheory]
    [MemberData(nameof(Sizes))]
    public void LabelSortedShardsReachTheObjectiveOfASingleProcess(string launcher, int ranks)
    {
        var (exitCode, lines, errors) = Launch(launcher, ranks, "fit");
        Assert.True(exitCode == 0 && lines.Length == ranks, errors);
        Assert.Matches(@"^True \S+ 20000 ", Assert.Single(lines.Distinct()));
        Expect.Close(Optimum.Value, Objective(lines[0]), 1e-6, unit: Math.Log(2));
    }

    [MpiTheory]
    [MemberData(nameof(Mishaps))]
    public void TroubleOnOneRankEndsTheOther(string launcher, string scenario, string message)
    {
        var (exitCode, lines, errors) = Launch(launcher, 2, scenario);
        Assert.True(exitCode == 0 && lines.Length == 2, errors);
        Assert.Contains(lines, line => line.StartsWith(message, StringComparison.Ordinal));
    }

    [MpiTheory]
    [MemberData(nameof(Launchers))]
    public void AProcessThatDiesEndsTheJob(string launcher) => Assert.NotEqual(0, Launch(launcher, 2, "crash").ExitCode);

    private static double Objective(string line) => double.Parse(line.Split(' ')[1], CultureInfo.InvariantCulture);

    private static bool IsOnPath(string name) =>
        Environment.GetEnvironmentVariable("PATH").Split(Path.PathSeparator).Any(folder => File.Exists(Path.Combine(folder, name)));

    /// <summary>Open MPI must be told that root and more ranks than cores are meant. Both are kept to shared memory.</summary>
    private static (int ExitCode, string[] Lines, string Errors) Launch(string launcher, int ranks, string scenario) =>
        Outside.Run(
            launcher,
            ["-n", $"{ranks}", "dotnet", Outside.Program("Worker"), scenario],
            ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
            ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
            ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
            ("OMPI_MCA_pml", "ob1"),
            ("OMPI_MCA_btl", "self,vader"),
            ("OMPI_MCA_oob_tcp_if_include", "lo"),
            ("UCX_TLS", "self,sm")
        );

    private sealed class MpiTheoryAttribute : TheoryAttribute
    {
        public MpiTheoryAttribute() =>
            Skip = Installed.Length > 0 ? null : "No mpiexec was found. Install MPICH or Open MPI to run this test.";
    }
}
