namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Turns the user's data into blocks of usable rows.</summary>
internal interface IBlockReader
{
    int Width { get; }

    /// <summary>
    /// Reads everything once, and gives the number of rows met, usable or not. The sink gets one block at a time, in order, and owns
    /// it.
    /// </summary>
    long Read(Action<RowBlock> sink);
}
