[module: SkipLocalsInit]

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Names for the two requests that this library makes of the JIT compiler.</summary>
internal static class Jit
{
    /// <summary>Optimize on the first call. Most processes fit once, and would finish before tiered compilation got to the loop.</summary>
    public const MethodImplOptions Hot = MethodImplOptions.AggressiveOptimization;

    public const MethodImplOptions Inline = MethodImplOptions.AggressiveInlining;
}
