namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>
/// Joins processes that each hold a shard of the rows. The package ProxSqn.ML.Mpi implements it on MPI.
/// </summary>
/// <remarks>
/// Every process makes the same calls in the same order, on the thread that called <c>Fit</c>. Each call must leave the very
/// same bits on all of them, or the fit ends with an error. One instance serves one fit at a time.
/// </remarks>
public interface IAllReduce
{
    /// <summary>This process's number, from 0 to <see cref="Size"/> − 1.</summary>
    int Rank { get; }

    /// <summary>The number of processes.</summary>
    int Size { get; }

    /// <summary>Replaces each value with its sum over all processes.</summary>
    /// <param name="values">This process's terms, and then the sums.</param>
    void Sum(Span<double> values);

    /// <inheritdoc cref="Sum(Span{double})"/>
    void Sum(Span<long> values);
}
