using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>A 64-bit hash of a row that is the same whether the row is dense or sparse. One vector past its end must be readable.</summary>
internal static unsafe class RowHashes
{
    /// <summary>
    /// Adds up a hash of each value with its column, which is 0 for a zero. <paramref name="indices"/> is null for a dense row.
    /// </summary>
    [MethodImpl(Jit.Inline)]
    public static ulong Of(float* values, int* indices, int length)
    {
        Vector256<uint> low = default,
            high = default;
        var places = Vector256.Create(0, 1, 2, 3, 4, 5, 6, 7);
        for (var at = 0; at < length; at += 8, places += Vector256.Create(8))
        {
            var value = Vector256.Load(values + at);
            var isPresent =
                Vector256.LessThan(places, Vector256.Create(length)).AsUInt32()
                & ~Vector256.Equals(value, Vector256<float>.Zero).AsUInt32();
            var column = Mix((indices == null ? places : Vector256.Load(indices + at)).AsUInt32() + Vector256<uint>.One);
            var hash = Mix(Mix(value.AsUInt32()) ^ column);
            low += hash & isPresent;
            high += Mix(hash + column) & isPresent;
        }
        return (ulong)Vector256.Sum(high) << 32 | Vector256.Sum(low);
    }

    [MethodImpl(Jit.Inline)]
    private static Vector256<uint> Mix(Vector256<uint> bits)
    {
        bits = (bits ^ (bits >>> 16)) * 0x7FEB352Du;
        return bits ^ (bits >>> 15);
    }
}
