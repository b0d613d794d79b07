using System.Numerics;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Sets of rows as bits, in whole vectors. The eight rows of a byte share a weight from 0 to 127. Counts are exact on any hardware.</summary>
internal static unsafe class BitSets
{
    public const int RowsInVector = 256,
        MostWeight = 127,
        Together = 4;

    /// <summary>So many vectors' weighted counts fit in 16 bits.</summary>
    private const int VectorsInShort = 32;

    /// <summary>Clears the bits of the rows whose code is outside a range, or within it if <paramref name="isNegated"/>.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Restrict(ReadOnlySpan<byte> codes, byte first, byte last, bool isNegated, Span<uint> bits)
    {
        Vector256<byte> firsts = Vector256.Create(first),
            lengths = Vector256.Create((byte)(last - first));
        var flip = isNegated ? uint.MaxValue : 0;
        fixed (byte* at = codes[..(32 * bits.Length)])
        {
            for (var word = 0; word < bits.Length; word++)
                bits[word] &=
                    Vector256.LessThanOrEqual(Vector256.Load(at + 32 * word) - firsts, lengths).ExtractMostSignificantBits() ^ flip;
        }
    }

    /// <summary>The weight that a set shares with each of the four that lie one after another in <paramref name="others"/>.</summary>
    [MethodImpl(Jit.Kernel)]
    public static Vector128<int> Shared(ReadOnlySpan<byte> one, ReadOnlySpan<byte> others, ReadOnlySpan<byte> weights)
    {
        nint length = one.Length;
        fixed (
            byte* own = one,
                b = others[..(Together * one.Length)],
                byByte = weights[..one.Length]
        )
        {
            if (!Avx2.IsSupported)
                return Vector128.Create(
                    Shared(own, b, byByte, length),
                    Shared(own, b + length, byByte, length),
                    Shared(own, b + 2 * length, byByte, length),
                    Shared(own, b + 3 * length, byByte, length)
                );

            var half = Vector128.Create((byte)0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
            Vector256<byte> counts = Vector256.Create(half, half),
                nibble = Vector256.Create((byte)15);
            byte* c = b + length,
                d = c + length,
                e = d + length;
            Vector256<int> totals = default;
            for (nint at = 0; at + 32 <= length;)
            {
                Vector256<short> withB = default,
                    withC = default,
                    withD = default,
                    withE = default;
                for (var end = Math.Min(length, at + 32 * VectorsInShort); at < end; at += 32)
                {
                    var bits = Vector256.Load(own + at);
                    Vector256<byte> low = bits & nibble,
                        high = (bits.AsUInt16() >>> 4).AsByte() & nibble;
                    var weight = Vector256.Load((sbyte*)byByte + at);
                    withB += Weighted(counts, low, high, Vector256.Load(b + at), weight);
                    withC += Weighted(counts, low, high, Vector256.Load(c + at), weight);
                    withD += Weighted(counts, low, high, Vector256.Load(d + at), weight);
                    withE += Weighted(counts, low, high, Vector256.Load(e + at), weight);
                }
                totals += Avx2.HorizontalAdd(
                    Avx2.HorizontalAdd(Widened(withB), Widened(withC)),
                    Avx2.HorizontalAdd(Widened(withD), Widened(withE))
                );
            }
            return totals.GetLower() + totals.GetUpper();
        }
    }

    /// <summary>Adds up the rows of a matrix that are in a set. Its width is a multiple of eight.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void SumRows(ReadOnlySpan<ulong> set, ReadOnlySpan<float> matrix, Span<float> sums)
    {
        nint width = sums.Length;
        fixed (
            float* rows = matrix[..checked(64 * set.Length * sums.Length)],
                result = sums
        )
        {
            for (nint column = 0; column + 8 <= width; column += 8)
            {
                Vector256<float> total = default;
                for (var word = 0; word < set.Length; word++)
                {
                    Vector256<float> part = default;
                    var first = rows + 64 * width * word + column;
                    for (var bits = set[word]; bits != 0; bits &= bits - 1)
                        part += Vector256.Load(first + BitOperations.TrailingZeroCount(bits) * width);
                    total += part;
                }
                total.Store(result + column);
            }
        }
    }

    [MethodImpl(Jit.Inline)]
    private static Vector256<short> Weighted(
        Vector256<byte> counts,
        Vector256<byte> low,
        Vector256<byte> high,
        Vector256<byte> other,
        Vector256<sbyte> weights
    ) =>
        Avx2.MultiplyAddAdjacent(
            Avx2.Shuffle(counts, other & low) + Avx2.Shuffle(counts, (other.AsUInt16() >>> 4).AsByte() & high),
            weights
        );

    [MethodImpl(Jit.Inline)]
    private static Vector256<int> Widened(Vector256<short> sums) =>
        ((sums.AsUInt32() >>> 16) + (sums.AsUInt32() & Vector256.Create(0xFFFFu))).AsInt32();

    /// <summary>Rows come in order of weight, so nearly every word has a single one.</summary>
    [MethodImpl(Jit.Hot)]
    private static int Shared(byte* one, byte* other, byte* weights, nint length)
    {
        var total = 0;
        for (nint at = 0; at + 8 <= length; at += 8)
        {
            var both = *(ulong*)(one + at) & *(ulong*)(other + at);
            if (*(ulong*)(weights + at) == weights[at] * 0x0101010101010101UL)
                total += weights[at] * BitOperations.PopCount(both);
            else
                for (var k = 0; k < 8; k++)
                    total += weights[at + k] * BitOperations.PopCount((uint)(one[at + k] & other[at + k]));
        }
        return total;
    }
}
