using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>
/// exp and log on arrays, to a few units in the last place. Their lengths must be whole numbers of
/// vectors. TensorPrimitives has both, but compiling its generic loops costs more than a small fit.
/// </summary>
internal static class Elementary
{
    /// <summary>Arguments of <see cref="Exp"/> are clamped to ± this, which keeps results and their squares finite and normal.</summary>
    public const double LargestExponent = 300;

    private const double Ln2High = 0.693147180369123816490,
        Ln2Low = 1.90821492927058770002e-10;

    /// <summary>1.5·2⁵²: adding it rounds a double to an integer, which then sits in the low bits.</summary>
    private const double Rounder = 6755399441055744;

    /// <summary>eˣ = 2ⁿ·eʳ with |r| ≤ ln 2 / 2, and eʳ by its series to the 12th power.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Exp(Span<double> source, Span<double> result)
    {
        Span<Vector512<double>> from = source.AsVectors(),
            to = result.AsVectors();
        for (var i = 0; i < from.Length; i++)
        {
            var x = Simd.Min(Vector512.Create(LargestExponent), Simd.Max(Vector512.Create(-LargestExponent), from[i]));
            var shifted = Simd.MultiplyAdd(x, Vector512.Create(1.4426950408889634), Vector512.Create(Rounder));
            var n = shifted - Vector512.Create(Rounder);
            var r = Simd.MultiplyAdd(n, Vector512.Create(-Ln2Low), Simd.MultiplyAdd(n, Vector512.Create(-Ln2High), x));
            var sum = Horner(Vector512.Create(1.0 / 479001600), r, 1.0 / 39916800, 1.0 / 3628800, 1.0 / 362880);
            sum = Horner(sum, r, 1.0 / 40320, 1.0 / 5040, 1.0 / 720);
            sum = Horner(sum, r, 1.0 / 120, 1.0 / 24, 1.0 / 6);
            sum = Horner(sum, r, 0.5, 1, 1);
            to[i] = sum * ((shifted.AsInt64() + Vector512.Create(1023L)) << 52).AsDouble();
        }
    }

    /// <summary>log x = n·ln 2 + 2 atanh((m − 1)/(m + 1)) for x = 2ⁿ·m, m near 1. Zero gives about −709, so that 0·log 0 is 0.</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Log(Span<double> source, Span<double> result)
    {
        Span<Vector512<double>> from = source.AsVectors(),
            to = result.AsVectors();
        const long SquareRootOfHalf = 0x3FE6A09E667F3BCD;
        for (var i = 0; i < from.Length; i++)
        {
            var bits = Vector512.Abs(from[i]).AsInt64();
            var exponent = (bits - Vector512.Create(SquareRootOfHalf)) >> 52;
            var m = (bits - (exponent << 52)).AsDouble();
            var n = (exponent + Vector512.Create(Rounder).AsInt64()).AsDouble() - Vector512.Create(Rounder);
            var s = (m - Vector512<double>.One) / (m + Vector512<double>.One);
            var square = s * s;
            var sum = Horner(Vector512.Create(2.0 / 19), square, 2.0 / 17, 2.0 / 15, 2.0 / 13);
            sum = Horner(sum, square, 2.0 / 11, 2.0 / 9, 2.0 / 7);
            sum = Horner(sum, square, 2.0 / 5, 2.0 / 3, 2);
            to[i] = Simd.MultiplyAdd(n, Vector512.Create(0.6931471805599453), sum * s);
        }
    }

    [MethodImpl(Jit.Inline)]
    private static Vector512<double> Horner(Vector512<double> sum, Vector512<double> x, double first, double second, double third)
    {
        sum = Simd.MultiplyAdd(sum, x, Vector512.Create(first));
        sum = Simd.MultiplyAdd(sum, x, Vector512.Create(second));
        return Simd.MultiplyAdd(sum, x, Vector512.Create(third));
    }
}
