using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>Divides a fit's memory among what the features need, the rows, and the solver's samples and Hessians.</summary>
/// <param name="Bytes">The whole budget.</param>
/// <param name="BytesPerColumn">What the solver holds for each of its columns.</param>
internal sealed record MemoryBudget(long Bytes, long BytesPerColumn)
{
    /// <summary>The solver cannot work in less, so it takes this much even from a smaller budget.</summary>
    private const long LeastWorkingMemory = 8 << 20;

    /// <summary>Rows this few stay in memory however much other fits hold, as a file would save less than their solver takes.</summary>
    private const long LeastRowMemory = LeastWorkingMemory;

    /// <summary>The number of classes, or 1 for a single output.</summary>
    public int Classes { get; init; } = 1;

    /// <summary>What an error calls them.</summary>
    public string Noun { get; init; } = "classes";

    /// <summary>This fit among those that run at the same time.</summary>
    public RunningFits.Member? Member { get; init; }

    /// <summary>Whether what the other fits hold comes out of the budget.</summary>
    public bool IsShared { get; init; }

    private (int Count, long Bytes) Others => IsShared ? Member!.Others() : default;

    /// <summary>Half of what the process may use, by its container's and its heap's limits, or less if much of that is taken.</summary>
    public static long DefaultBytes()
    {
        var allowed = GC.GetGCMemoryInfo().TotalAvailableMemoryBytes;
        var free = allowed - GC.GetTotalMemory(forceFullCollection: false);

        // Coarse steps keep the budget, and so the model's last bits, from following every change in the heap.
        return free > allowed / 3 * 2 ? allowed / 2
            : free > allowed / 3 ? allowed / 4
            : allowed / 8;
    }

    /// <summary>Sets memory aside for the features, and gives what is left. Throws if they are too many, or alone do not fit.</summary>
    public long AfterFeatures(int features, int columns)
    {
        SizeLimits.Check(columns, Classes);
        var needed = checked((long)(features * ColumnMap.BytesPerFeature) + columns * BytesPerColumn);
        if (needed <= Bytes)
        {
            if (Member is not null)
                Member.FeatureBytes = needed;
            return Bytes - needed;
        }
        var amount =
            columns == 0
                ? $"at least {Size(needed)}, and up to {Size(needed + features * BytesPerColumn)} if all of them occur"
                : Size(needed);
        throw new InsufficientMemoryException(
            $"The {features:N0} features alone need {amount}{(Classes == 1 ? "" : $" for the label column's {Classes:N0} {Noun}")}, "
                + $"but the fit may use {Size(Bytes)}. Raise MaximumMemoryInBytes, "
                + "give the process more memory, or use fewer features (for example fewer bits when hashing)."
        );
    }

    /// <summary>Rows stay in memory while they, with all that other fits hold, leave the solvers two fifths of it.</summary>
    public long ForRows(long afterFeatures)
    {
        var alone = afterFeatures / 5 * 3;
        return Math.Max(alone - Others.Bytes, Math.Min(alone, LeastRowMemory));
    }

    /// <summary>An equal share of what no fit holds.</summary>
    public long ForSolver(long afterFeatures, long rowBytes)
    {
        var others = Others;
        return Math.Max((afterFeatures - rowBytes - others.Bytes) / (others.Count + 1), LeastWorkingMemory);
    }

    private static string Size(long bytes) => bytes < 10 << 20 ? $"{bytes:N0} bytes" : $"{Math.Ceiling(bytes / 1048576.0):N0} MB";
}
