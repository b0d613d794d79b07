namespace Microsoft.ML.Trainers.ProxSqn;

/// <summary>Where a fit kept its rows between passes.</summary>
public enum RowStorage
{
    /// <summary>In memory. The data was read once.</summary>
    Memory,

    /// <summary>In a temporary file. The data was read once.</summary>
    TemporaryFile,

    /// <summary>Nowhere. The data was read again for every pass.</summary>
    Source,
}
