[module: SkipLocalsInit]

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Names for the requests that this library makes of the JIT compiler.</summary>
internal static class Jit
{
    /// <summary>Optimize on the first call. Most processes fit once, and would finish before tiered compilation got to the loop.</summary>
    public const MethodImplOptions Hot = MethodImplOptions.AggressiveOptimization;

    /// <summary>
    /// A hot method that works on vectors, and is never inlined. A small caller has a small budget for inlining, and once that is spent
    /// the vector operations become calls, up to ten times slower.
    /// </summary>
    public const MethodImplOptions Kernel = Hot | MethodImplOptions.NoInlining;

    public const MethodImplOptions Inline = MethodImplOptions.AggressiveInlining;
}
