using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Storage;

/// <summary>Divides a fit's memory among what the features need, the rows, and the solver's samples and Hessians.</summary>
/// <param name="Bytes">The whole budget.</param>
/// <param name="BytesPerColumn">What the solver holds for each of its columns.</param>
internal sealed record MemoryBudget(long Bytes, long BytesPerColumn)
{
    /// <summary>The solver cannot work in less, so it takes this much even from a smaller budget.</summary>
    private const long LeastWorkingMemory = 8 << 20;

    /// <summary>Half of what the process may use, by its container's and its heap's limits, or less if much of that is taken.</summary>
    public static long DefaultBytes(Arena arena)
    {
        var allowed = GC.GetGCMemoryInfo().TotalAvailableMemoryBytes;
        var free = allowed - (GC.GetTotalMemory(forceFullCollection: false) - arena.FreeBytes);

        // Coarse steps keep the budget, and so the model's last bits, from following every change in the heap.
        return free > allowed / 3 * 2 ? allowed / 2
            : free > allowed / 3 ? allowed / 4
            : allowed / 8;
    }

    /// <summary>What is left once the features are provided for. Throws if they alone do not fit.</summary>
    public long AfterFeatures(int features, int columns)
    {
        var needed = (long)(features * ColumnMap.BytesPerFeature) + columns * BytesPerColumn;
        if (needed <= Bytes)
            return Bytes - needed;
        var amount =
            columns == 0
                ? $"at least {Size(needed)}, and up to {Size(needed + features * BytesPerColumn)} if all of them occur"
                : Size(needed);
        throw new InsufficientMemoryException(
            $"The {features:N0} features alone need {amount}, but the fit may use {Size(Bytes)}. Raise MaximumMemoryInBytes, "
                + "give the process more memory, or use fewer features (for example fewer bits when hashing)."
        );
    }

    /// <summary>Rows stay in memory while they leave the solver two fifths of it.</summary>
    public static long ForRows(long afterFeatures) => afterFeatures / 5 * 3;

    public static long ForSolver(long afterFeatures, long rowBytes) => Math.Max(afterFeatures - rowBytes, LeastWorkingMemory);

    private static string Size(long bytes) => bytes < 10 << 20 ? $"{bytes:N0} bytes" : $"{Math.Ceiling(bytes / 1048576.0):N0} MB";
}
