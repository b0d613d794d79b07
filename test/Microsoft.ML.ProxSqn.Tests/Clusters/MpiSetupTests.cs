using System.Runtime.InteropServices;

namespace ProxSqn.Tests.Clusters;

/// <summary>What is made of the launchers, systems and processors that the tests cannot run on.</summary>
public class MpiSetupTests
{
    [Theory]
    [InlineData("")]
    [InlineData("SLURM_NTASKS=4 SLURM_PROCID=0")]
    public void AShellOrABatchScriptIsNoLauncher(string environment) => Assert.Null(Detect(environment));

    [Theory]
    [InlineData("PMIX_RANK=0 SLURM_STEP_NUM_TASKS=4", "OpenMpi")]
    [InlineData("PMI_SIZE=4 PMI_RANK=0 SLURM_STEP_NUM_TASKS=4", "Mpich")]
    [InlineData("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0", "")]
    [InlineData("OMPI_COMM_WORLD_SIZE=4 PMIX_RANK=0 PMI_SIZE=1 SLURM_STEP_NUM_TASKS=1", "OpenMpi")]
    [InlineData("PMI_SIZE=4 PMIX_RANK=0 SLURM_STEP_NUM_TASKS=1", "Mpich")]
    [InlineData("MV2_COMM_WORLD_SIZE=4", "Mpich")]
    public void TheInnermostLauncherChoosesTheLibraryAndTheSize(string environment, string family)
    {
        var launcher = Detect(environment);
        Assert.Equal(family, $"{launcher.Family}");
        foreach (var library in Enum.GetValues<MpiFamily>())
        {
            launcher.Check("libmpi", library, 4);
            Expect.Error<InvalidOperationException>(
                () => launcher.Check("libmpi", library, 1),
                "one of 4",
                "'libmpi' sees a world of 1",
                family == "" ? "srun --mpi=pmix" : "MpiCluster.Initialize"
            );
        }
    }

    [Fact]
    public void WithoutASizeAWorldOfOneIsBelievedOnlyOfRankZeroAndTheLaunchersFamily()
    {
        Detect("PMIX_RANK=0").Check("libmpi", MpiFamily.OpenMpi, 1);
        Detect("PMIX_RANK=1").Check("libmpi", MpiFamily.Mpich, 2);
        Expect.Error<InvalidOperationException>(() => Detect("PMIX_RANK=0").Check("libmpi", MpiFamily.Mpich, 1), "unknown size");
        Expect.Error<InvalidOperationException>(() => Detect("PMIX_RANK=1").Check("libmpi", MpiFamily.OpenMpi, 1), "PMIX_RANK=1");
    }

    [Theory]
    [InlineData("WINDOWS", "msmpi.dll", "winget")]
    [InlineData("OSX", "/opt/homebrew/opt/open-mpi/lib/libmpi.40.dylib", "brew install")]
    [InlineData("LINUX", "libmpich.so.12", "apt-get")]
    public void EachSystemHasItsOwnNamesAndCure(string system, string name, string cure)
    {
        var platform = OSPlatform.Create(system);
        var message = MpiSearch.NotFound(MpiSearch.Candidates(platform, null), platform).Message;
        Assert.Contains(name, message);
        Assert.Equal([cure], ((string[])["winget", "brew install", "apt-get"]).Where(message.Contains));
    }

    [Fact]
    public void APathToNoLibraryIsNamed() => Expect.Error<DllNotFoundException>(() => MpiCluster.Initialize("no-such-mpi"), "no-such-mpi");

    [Theory]
    [InlineData("2", "2", null, true)]
    [InlineData("2,10", "2,10", null, true)]
    [InlineData("2", "2,10", "0-7", true)]
    [InlineData("2-3", "2", null, false)]
    [InlineData("2,10", "2,10", "2,10", false)]
    public void ACoreCountsWithItsHardwareThreadsAndWithinItsContainer(string allowed, string siblings, string? container, bool expected)
    {
        var files = new Dictionary<string, string>
        {
            ["/proc/self/status"] = $"Name:\tdotnet\nCpus_allowed_list:\t{allowed}\n",
            ["/sys/devices/system/cpu/online"] = "0-15\n",
            ["/sys/devices/system/cpu/cpu2/topology/thread_siblings_list"] = siblings + "\n",
            ["/sys/fs/cgroup/cpuset.cpus.effective"] = container,
        };
        Assert.Equal(expected, CoreAffinity.IsOneCoreOfSeveral(files.GetValueOrDefault));
    }

    private static MpiLauncher Detect(string environment) =>
        MpiLauncher.Detect(name => environment.Split(' ').Select(pair => pair.Split('=')).FirstOrDefault(pair => pair[0] == name)?[1]);
}
