namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>The two families of MPI. A library usually finds its peers only under a launcher of its own family.</summary>
internal enum MpiFamily
{
    /// <summary>MPICH and its descendants, such as Intel MPI, MVAPICH and MS-MPI.</summary>
    Mpich,
    OpenMpi,
}
