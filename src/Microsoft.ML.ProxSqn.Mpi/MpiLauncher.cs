namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>What started this process, as its environment tells.</summary>
/// <param name="Name">What to call it in a message.</param>
/// <param name="Family">The libraries that speak its protocol, or null if it shows none.</param>
/// <param name="Size">How many processes it started, if it says.</param>
/// <param name="Rank">Which of them this is, if it says.</param>
internal sealed record MpiLauncher(string Name, MpiFamily? Family, MpiLauncher.Variable? Size, MpiLauncher.Variable? Rank)
{
    /// <summary>Only srun sets this. A batch script has SLURM_NTASKS and SLURM_PROCID too, though it is a single process.</summary>
    private const string SlurmSize = "SLURM_STEP_NUM_TASKS";

    /// <summary>The launcher, or null if there is none. Slurm comes last, as an mpiexec inside its job inherits its variables.</summary>
    public static MpiLauncher? Detect(Func<string, string?> environment)
    {
        return Either("Open MPI's mpiexec", MpiFamily.OpenMpi, Read("OMPI_COMM_WORLD_SIZE"), Read("OMPI_COMM_WORLD_RANK"))
            ?? Either("MVAPICH's launcher", MpiFamily.Mpich, Read("MV2_COMM_WORLD_SIZE"), Read("MV2_COMM_WORLD_RANK"))
            ?? Either("a PMI launcher", MpiFamily.Mpich, Read("PMI_SIZE"), Read("PMI_RANK") ?? Read("PMI_ID"))
            ?? (
                Read("PMIX_RANK") is { } rank ? new MpiLauncher("a PMIx launcher", MpiFamily.OpenMpi, Read(SlurmSize), rank)
                : Read(SlurmSize) is { } size ? new MpiLauncher("Slurm's srun", null, size, Read("SLURM_PROCID"))
                : null
            );

        Variable? Read(string name) => int.TryParse(environment(name), out var value) ? new Variable(name, value) : null;

        static MpiLauncher? Either(string name, MpiFamily family, Variable? size, Variable? rank) =>
            (size ?? rank) is null ? null : new MpiLauncher(name, family, size, rank);
    }

    /// <summary>
    /// Throws unless the library has found the launcher's processes. One that cannot talk to the launcher reports a world of one
    /// and no error, and every rank would fit its own shard alone.
    /// </summary>
    public void Check(string library, MpiFamily? family, int worldSize)
    {
        var evidence =
            Size is not null && Size.Value != worldSize ? $"as one of {Size.Value} ({Size})"
            : Rank is not null && Rank.Value >= worldSize ? $"as rank {Rank.Value} ({Rank})"
            // Rank 0 of a job of unknown size looks like a job of one, so only the launcher's own kind of library is believed.
            : Size is null && worldSize == 1 && family != Family ? $"in a job of unknown size ({Rank})"
            : null;
        if (evidence is null)
            return;
        var cure = Family switch
        {
            MpiFamily.OpenMpi => "Install the Open MPI that belongs to the launcher, or pass its library's path to MpiCluster.Initialize.",
            MpiFamily.Mpich =>
                "Install the MPI that belongs to the launcher, such as MPICH, or pass its library's path to MpiCluster.Initialize.",
            _ => "Start the job with 'srun --mpi=pmix' for Open MPI, with 'srun --mpi=pmi2' for MPICH, or with mpiexec.",
        };
        throw new InvalidOperationException(
            $"This process was started by {Name} {evidence}, but the MPI library '{library}' sees a world of {worldSize}, "
                + $"so the model would not be that of all shards. {cure} To run one process alone, start it without a launcher."
        );
    }

    /// <summary>An environment variable that holds a number.</summary>
    internal sealed record Variable(string Name, int Value)
    {
        public override string ToString() => $"{Name}={Value}";
    }
}
