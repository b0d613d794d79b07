using System.Numerics;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>
/// Lossless narrowing of stored rows, and its inverse. Unless it says otherwise, each loop works in whole vectors, so it
/// reads and writes up to 16 elements past <c>count</c>.
/// </summary>
internal static unsafe class Packing
{
    /// <summary>About the values in a chunk. While one is unpacked and worked on, the next is on its way.</summary>
    private const int Ahead = 6144;

    /// <summary>Counts the non-zero values, and tells whether all are finite and whether all are whole numbers from 0 to 255.</summary>
    [MethodImpl(Jit.Kernel)]
    public static int Inspect(float* values, int count, out bool finite, out bool bytes)
    {
        // Adding 2²³ rounds to a whole number and puts it in the low bits; a byte is what survives masking those and taking 2²³ off.
        Vector512<float> rounder = Vector512.Create(8388608f),
            lowByte = Vector512.Create(0x4B0000FF).AsSingle();
        Vector512<float> notFinite = default,
            notByte = default;
        var zeros = 0;
        for (var i = 0; i < count; i += 16)
        {
            var x = Vector512.Load(values + i);
            if (i + 16 > count)
                x &= Vector512
                    .LessThan(Vector512.Create(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15), Vector512.Create(count - i))
                    .AsSingle();
            notFinite |= x - x;
            notByte |= ((((x + rounder) & lowByte) | rounder) - rounder) ^ x;
            zeros += BitOperations.PopCount(Vector512.Equals(x, Vector512<float>.Zero).ExtractMostSignificantBits());
        }
        finite = notFinite.AsInt32() == Vector512<int>.Zero;
        bytes = notByte.AsInt32() == Vector512<int>.Zero;
        return Simd.RoundUp(count, 16) - zeros;
    }

    /// <summary>Copies a row's non-zero values with their columns, and gives their number.</summary>
    [MethodImpl(Jit.Inline)]
    public static int Compress(float* values, int* indices, int count, float* keptValues, int* keptIndices)
    {
        nint kept = 0;
        for (var start = 0; start < count; start += 64)
        {
            ulong zeros = 0;
            var length = Math.Min(64, count - start);
            for (var at = 0; at < length; at += 16)
            {
                zeros |= Vector512.Equals(Vector512.Load(values + start + at), Vector512<float>.Zero).ExtractMostSignificantBits() << at;
            }
            for (var present = ~zeros & (ulong.MaxValue >> (64 - length)); present != 0; present &= present - 1, kept++)
            {
                var at = start + BitOperations.TrailingZeroCount(present);
                keptValues[kept] = values[at];
                keptIndices[kept] = indices == null ? at : indices[at];
            }
        }
        return (int)kept;
    }

    [MethodImpl(Jit.Kernel)]
    public static void ToBytes(float* values, byte* bytes, int count)
    {
        for (var i = 0; i < count; i += 16)
        {
            var whole = (Vector512.Load(values + i) + Vector512.Create(8388608f)).AsUInt32();
            if (Avx512F.IsSupported)
            {
                Avx512F.ConvertToVector128Byte(whole).Store(bytes + i);
                continue;
            }
            var shorts = Vector256.Narrow(whole.GetLower(), whole.GetUpper());
            Vector128.Narrow(shorts.GetLower(), shorts.GetUpper()).Store(bytes + i);
        }
    }

    [MethodImpl(Jit.Kernel)]
    public static void FromBytes(byte* bytes, float* values, int count)
    {
        for (nint i = 0; i < count; i += 16)
        {
            Simd.Prefetch(bytes + i + Ahead);
            var narrow = Vector128.Load(bytes + i);
            var whole = Avx512F.IsSupported
                ? Avx512F.ConvertToVector512Int32(narrow)
                : Widen(Vector256.WidenLower(narrow.ToVector256Unsafe()));
            Vector512.ConvertToSingle(whole).Store(values + i);
        }
    }

    [MethodImpl(Jit.Kernel)]
    public static void ToShorts(int* indices, ushort* shorts, int count)
    {
        for (var i = 0; i < count; i += 16)
            Vector256.Narrow(Vector256.Load((uint*)indices + i), Vector256.Load((uint*)indices + i + 8)).Store(shorts + i);
    }

    [MethodImpl(Jit.Kernel)]
    public static void FromShorts(ushort* shorts, int* indices, int count)
    {
        for (nint i = 0; i < count; i += 16)
        {
            Simd.Prefetch(shorts + i + Ahead);
            Widen(Vector256.Load(shorts + i)).Store(indices + i);
        }
    }

    /// <summary>Copies exactly <paramref name="count"/> elements, by overlapping moves: for a short row, a call would cost more.</summary>
    [MethodImpl(Jit.Inline)]
    public static void Copy(int* source, int* target, nint count)
    {
        if (count >= 16)
        {
            for (nint i = 0; i < count - 16; i += 16)
                Vector512.Load(source + i).Store(target + i);
            Vector512.Load(source + count - 16).Store(target + count - 16);
        }
        else if (count >= 8)
        {
            Vector256.Load(source).Store(target);
            Vector256.Load(source + count - 8).Store(target + count - 8);
        }
        else
        {
            for (nint i = 0; i < count; i++)
                target[i] = source[i];
        }
    }

    [MethodImpl(Jit.Inline)]
    private static Vector512<int> Widen(Vector256<ushort> shorts) =>
        Avx512F.IsSupported
            ? Avx512F.ConvertToVector512Int32(shorts)
            : Vector512.Create(Vector256.WidenLower(shorts), Vector256.WidenUpper(shorts)).AsInt32();
}
