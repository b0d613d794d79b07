using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>The check that lets the other kernels trust a sparse row.</summary>
internal static class SparseIndices
{
    /// <summary>Whether 0 ≤ i₀ &lt; i₁ &lt; … &lt; <paramref name="width"/>. It reads nothing outside the span.</summary>
    [MethodImpl(Jit.Inline)]
    public static bool RiseWithin(ReadOnlySpan<int> indices, int width)
    {
        if (indices.IsEmpty)
            return true;
        if (indices[0] < 0 || indices[^1] >= width)
            return false;

        // Each vector is compared with the one that starts an element later. The last pair overlaps those before it.
        ref var first = ref MemoryMarshal.GetReference(indices);
        var pairs = (nuint)indices.Length - 1;
        if (pairs >= 16)
        {
            var rising = Vector512.LessThan(Vector512.LoadUnsafe(ref first, pairs - 16), Vector512.LoadUnsafe(ref first, pairs - 15));
            for (nuint i = 0; i < pairs - 16; i += 16)
                rising &= Vector512.LessThan(Vector512.LoadUnsafe(ref first, i), Vector512.LoadUnsafe(ref first, i + 1));
            return rising == Vector512<int>.AllBitsSet;
        }
        if (pairs >= 4)
        {
            var rising = Vector128.LessThan(Vector128.LoadUnsafe(ref first, pairs - 4), Vector128.LoadUnsafe(ref first, pairs - 3));
            for (nuint i = 0; i < pairs - 4; i += 4)
                rising &= Vector128.LessThan(Vector128.LoadUnsafe(ref first, i), Vector128.LoadUnsafe(ref first, i + 1));
            return rising == Vector128<int>.AllBitsSet;
        }
        for (var i = 1; i < indices.Length; i++)
        {
            if (indices[i - 1] >= indices[i])
                return false;
        }
        return true;
    }
}
