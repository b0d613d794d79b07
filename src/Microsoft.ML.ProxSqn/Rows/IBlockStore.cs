namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Where this process's rows are: in memory, in a file, or in a view that is read again.</summary>
internal interface IBlockStore : IDisposable
{
    int BlockCount { get; }

    /// <summary>Whether blocks come one at a time, each in a call of its own, so that several lanes would gain nothing.</summary>
    bool IsSequential => false;

    /// <summary>
    /// Hands block b to lane b mod <paramref name="lanes"/>, in order within each lane. Lanes may run at once, and a lane may
    /// get its blocks over several calls. A block is valid until the next is asked for.
    /// </summary>
    void Visit(int lanes, Action<int, IEnumerable<RowBlock>> visit);
}
