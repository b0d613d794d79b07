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

    private static readonly Dictionary<string, string> Libraries = new()
    {
        ["mpiexec.mpich"] = "libmpich.so.12",
        ["mpiexec.openmpi"] = "libmpi.so.40",
    };

    /// <summary>Open MPI must be told that root and more ranks than cores are meant. Both are kept to shared memory.</summary>
    private static readonly (string, string)[] Settings =
    [
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
        ("OMPI_MCA_oob_tcp_if_include", "lo"),
        ("UCX_TLS", "self,sm"),
    ];

    /// <summary>Leaves only PMIx's variables, as srun does.</summary>
    private static readonly string[] OnlyPmix = ["env", "-u", "OMPI_COMM_WORLD_SIZE", "-u", "OMPI_COMM_WORLD_RANK"];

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
                    (launcher, "exposure", "The fit failed on rank 1: The exposure column 'Years' is not in the data."),
                }
            )
        );

    public static IEnumerable<object[]> Lifetimes =>
        Cases.Of(
            Libraries.Keys.SelectMany(launcher =>
                new[]
                {
                    (launcher, "join", "^2 2$"),
                    (launcher, "join-multiple", "^2$"),
                    (launcher, "join-single", "^Other code started MPI on another thread.*MPI_THREAD_SERIALIZED"),
                    (launcher, "end-early", "^Other code has ended MPI"),
                    (launcher, "dispose", "^2 True True MPI can be started only once"),
                }
            )
        );

    public static IEnumerable<object[]> Leavers => Cases.Of(Installed.SelectMany(launcher => new[] { (launcher, 2, 0), (launcher, 3, 2) }));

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
    [MemberData(nameof(Leavers))]
    public void EverySumFailsOnceARankHasLeft(string launcher, int ranks, int leaver)
    {
        var error = $"The sum failed on rank {leaver}: it is shutting down, so it takes part in no more fits or sums.";
        Assert.Equal([.. Enumerable.Repeat(error, ranks - 1), "left"], Lines(launcher, ranks, Worker("sum-left", $"{leaver}")));
    }

    [MpiTheory]
    [MemberData(nameof(Launchers))]
    public void SumsThatDoNotMatchFailOnEveryRankAndTheNextWorks(string launcher) =>
        AssertBothRanks(@"^(The ranks are out of step\. Every rank must call Sum[^|]*\|){3}2$", launcher, Worker("sum-astray"));

    [MpiTheory]
    [MemberData(nameof(Launchers))]
    public void OneRankAloneMayWrapItsCluster(string launcher) =>
        Assert.StartsWith("True ", Assert.Single(Lines(launcher, 2, Worker("wrap")).Distinct()));

    /// <summary>In MPICH's recursive exchange with a radix of 3, each of three ranks adds the terms in an order of its own.</summary>
    [BothMpisTheory]
    [InlineData("sum-bits", "tsp_recexch_single_buffer", "^True 3 ")]
    [InlineData("sum-bits", "tsp_recexch_multiple_buffer", "^True 3 ")]
    [InlineData("fit", "tsp_recexch_single_buffer", @"^True \S+ 20000 ")]
    public void RanksGetTheSameBitsWhereAnAllReduceWouldNotGiveThem(string scenario, string algorithm, string expected)
    {
        string[] choice = ["env", $"MPIR_CVAR_IALLREDUCE_INTRA_ALGORITHM={algorithm}", "MPIR_CVAR_IALLREDUCE_RECEXCH_KVAL=3"];
        Assert.Matches(expected, Assert.Single(Lines("mpiexec.mpich", 3, [.. choice, .. Worker(scenario)]).Distinct()));
    }

    [MpiTheory]
    [MemberData(nameof(Launchers))]
    public void AProcessThatDiesEndsTheJob(string launcher) => Assert.NotEqual(0, Launch(launcher, 2, "crash").ExitCode);

    [BothMpisTheory]
    [InlineData("-u", "OMPI_COMM_WORLD_SIZE")]
    [InlineData("-u", "OMPI_COMM_WORLD_SIZE", "-u", "OMPI_COMM_WORLD_RANK")]
    public void ALauncherThatGivesNoSizeStillGetsItsOwnLibrary(params string[] unset) =>
        AssertBothRanks("^2$", "mpiexec.openmpi", ["env", .. unset, .. Worker("start")]);

    [BothMpisTheory]
    [InlineData("mpiexec.mpich", "libmpi.so.40", false)]
    [InlineData("mpiexec.openmpi", "libmpich.so.12", false)]
    [InlineData("mpiexec.openmpi", "libmpich.so.12", true)]
    public void TheWrongLibraryIsAnErrorOnEveryRank(string launcher, string library, bool onlyPmix) =>
        AssertBothRanks($"'{library}' sees a world of 1", launcher, [.. onlyPmix ? OnlyPmix : [], .. Worker("start", library)]);

    [BothMpisTheory]
    [InlineData("SLURM_STEP_NUM_TASKS", "srun --mpi=pmix")]
    [InlineData("SLURM_NTASKS", "^1$")]
    public void SrunWithoutAProtocolIsAnErrorButABatchScriptIsNot(string variable, string expected) =>
        Assert.Matches(expected, Assert.Single(Outside.Dotnet("Worker", ["start"], (variable, "2"), ("SLURM_PROCID", "0"))));

    [BothMpisTheory]
    [MemberData(nameof(Lifetimes))]
    public void MpiIsSharedWithOtherCodeAndThreads(string launcher, string scenario, string expected) =>
        AssertBothRanks(expected, launcher, Worker(scenario, Libraries[launcher]));

    [BothMpisTheory]
    [InlineData("libmpi.so.40")]
    public void TheLibraryThatIsRunningIsJoinedThoughAnotherWouldBeChosen(string library)
    {
        var (exitCode, lines, errors) = Outside.Run("dotnet", [Outside.Program("Worker"), "end-early", library], Settings);
        Assert.True(exitCode == 0, errors);
        Assert.StartsWith("Other code has ended MPI", Assert.Single(lines));
    }

    [BothMpisTheory(NeedsCores = true)]
    [InlineData("mpiexec.openmpi", "core", @"^\[The launcher has bound rank 0 to one core.*--bind-to none.*\] \[\]$")]
    [InlineData("mpiexec.mpich", "core", @"^\[The launcher has bound rank 0 to one core.*--bind-to none.*\] \[\]$")]
    [InlineData("mpiexec.openmpi", "none", @"^\[\] \[\]$")]
    public void ARankBoundToOneCoreWarnsUnlessTheThreadsAreSet(string launcher, string binding, string expected)
    {
        var (exitCode, lines, errors) = Outside.Run(launcher, ["-n", "1", "--bind-to", binding, .. Worker("binding")], Settings);
        Assert.True(exitCode == 0, errors);
        Assert.Matches(expected, Assert.Single(lines));
    }

    private static void AssertBothRanks(string expected, string launcher, string[] command) =>
        Assert.All(Lines(launcher, 2, command), line => Assert.Matches(expected, line));

    /// <summary>The line of each rank, sorted. The job must succeed.</summary>
    private static string[] Lines(string launcher, int ranks, string[] command)
    {
        var (exitCode, lines, errors) = Outside.Run(launcher, ["-n", $"{ranks}", .. command], Settings);
        Assert.True(exitCode == 0 && lines.Length == ranks, errors);
        return [.. lines.Order(StringComparer.Ordinal)];
    }

    private static string[] Worker(params string[] arguments) => ["dotnet", Outside.Program("Worker"), .. arguments];

    private static double Objective(string line) => double.Parse(line.Split(' ')[1], CultureInfo.InvariantCulture);

    internal static bool IsOnPath(string name) =>
        Environment.GetEnvironmentVariable("PATH").Split(Path.PathSeparator).Any(folder => File.Exists(Path.Combine(folder, name)));

    private static (int ExitCode, string[] Lines, string Errors) Launch(string launcher, int ranks, string scenario) =>
        Outside.Run(launcher, ["-n", $"{ranks}", .. Worker(scenario)], Settings);

    private sealed class MpiTheoryAttribute : TheoryAttribute
    {
        public MpiTheoryAttribute() =>
            Skip = Installed.Length > 0 ? null : "No mpiexec was found. Install MPICH or Open MPI to run this test.";
    }

    private sealed class BothMpisTheoryAttribute : TheoryAttribute
    {
        public bool NeedsCores { get; set; }

        public override string Skip =>
            Installed.Length < 2 ? "It needs Debian's MPICH and Open MPI side by side."
            : NeedsCores && Environment.ProcessorCount < 2 ? "It needs two cores."
            : null;
    }
}
