using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.Arm;
using System.Runtime.Intrinsics.X86;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>
/// The few vector operations that .NET 8 lacks in portable form. Every kernel is written once, on 512-bit vectors,
/// which the runtime splits into halves or quarters on narrower hardware.
/// </summary>
internal static unsafe class Simd
{
    /// <summary>Doubles in a vector.</summary>
    public const int Width = 8;

    /// <summary>Which instructions do the arithmetic. Two machines give the same bits only if this is the same.</summary>
    public static string Flavor =>
        Avx512F.IsSupported ? "AVX-512"
        : Fma.IsSupported ? "AVX2"
        : AdvSimd.Arm64.IsSupported ? "Arm"
        : "no fused multiply-add";

    [MethodImpl(Jit.Inline)]
    public static int RoundUp(int count, int multiple = Width) => (count + multiple - 1) / multiple * multiple;

    /// <summary>A span whose length is a whole number of vectors, as those vectors.</summary>
    [MethodImpl(Jit.Inline)]
    public static Span<Vector512<double>> AsVectors(this Span<double> values) => MemoryMarshal.Cast<double, Vector512<double>>(values);

    /// <summary>a·b + c, for floats or doubles.</summary>
    [MethodImpl(Jit.Inline)]
    public static Vector512<T> MultiplyAdd<T>(Vector512<T> a, Vector512<T> b, Vector512<T> c)
    {
        if (Avx512F.IsSupported)
        {
            return typeof(T) == typeof(float)
                ? Avx512F.FusedMultiplyAdd(a.AsSingle(), b.AsSingle(), c.AsSingle()).As<float, T>()
                : Avx512F.FusedMultiplyAdd(a.AsDouble(), b.AsDouble(), c.AsDouble()).As<double, T>();
        }
        if (Fma.IsSupported)
            return Vector512.Create(
                MultiplyAdd(a.GetLower(), b.GetLower(), c.GetLower()),
                MultiplyAdd(a.GetUpper(), b.GetUpper(), c.GetUpper())
            );
        if (!AdvSimd.Arm64.IsSupported)
            return a * b + c;
        return Vector512.Create(
            MultiplyAddOnArm(a.GetLower(), b.GetLower(), c.GetLower()),
            MultiplyAddOnArm(a.GetUpper(), b.GetUpper(), c.GetUpper())
        );
    }

    /// <summary>Eight floats or doubles, as doubles.</summary>
    [MethodImpl(Jit.Inline)]
    public static Vector512<double> LoadDoubles<T>(T* source)
        where T : unmanaged
    {
        if (typeof(T) == typeof(double))
            return Vector512.Load((double*)source);
        if (Avx512F.IsSupported)
            return Avx512F.ConvertToVector512Double(Vector256.Load((float*)source));
        if (Avx.IsSupported)
            return Vector512.Create(
                Avx.ConvertToVector256Double(Vector128.Load((float*)source)),
                Avx.ConvertToVector256Double(Vector128.Load((float*)source + 4))
            );
        Vector128<float> low = Vector128.Load((float*)source),
            high = Vector128.Load((float*)source + 4);
        return Vector512.Create(
            Vector256.Create(Vector128.WidenLower(low), Vector128.WidenUpper(low)),
            Vector256.Create(Vector128.WidenLower(high), Vector128.WidenUpper(high))
        );
    }

    /// <summary>
    /// One float or double, as a double. A plain cast compiles to an instruction that waits for its target register's old value,
    /// which chains a loop's iterations together and makes sparse kernels three times slower.
    /// </summary>
    [MethodImpl(Jit.Inline)]
    public static double LoadDouble<T>(T* source)
        where T : unmanaged =>
        typeof(T) == typeof(double) ? *(double*)source
        : Sse2.IsSupported ? Sse2.ConvertToVector128Double(Sse.LoadScalarVector128((float*)source)).ToScalar()
        : *(float*)source;

    /// <summary>Asks for memory ahead of its use, which the hardware does not do across pages.</summary>
    [MethodImpl(Jit.Inline)]
    public static void Prefetch(void* address)
    {
        if (Sse.IsSupported)
            Sse.Prefetch0(address);
    }

    /// <summary>All bits set in the first <paramref name="count"/> elements and none in the rest.</summary>
    [MethodImpl(Jit.Inline)]
    public static Vector512<double> FirstElements(int count) =>
        Vector512.LessThan(Vector512.Create(0L, 1, 2, 3, 4, 5, 6, 7), Vector512.Create((long)count)).AsDouble();

    /// <summary>The sum of the elements, in an order that is the same on all hardware.</summary>
    [MethodImpl(Jit.Inline)]
    public static double Sum(Vector512<double> vector)
    {
        var half = vector.GetLower() + vector.GetUpper();
        var quarter = half.GetLower() + half.GetUpper();
        return quarter.ToScalar() + quarter.GetElement(1);
    }

    /// <summary>The largest element.</summary>
    [MethodImpl(Jit.Inline)]
    public static double Largest(Vector512<double> vector)
    {
        var half = Vector256.ConditionalSelect(
            Vector256.GreaterThan(vector.GetLower(), vector.GetUpper()),
            vector.GetLower(),
            vector.GetUpper()
        );
        var quarter = Vector128.ConditionalSelect(
            Vector128.GreaterThan(half.GetLower(), half.GetUpper()),
            half.GetLower(),
            half.GetUpper()
        );
        return Math.Max(quarter.ToScalar(), quarter.GetElement(1));
    }

    /// <summary>The larger of each pair, without the cost of IEEE's rules for NaN.</summary>
    [MethodImpl(Jit.Inline)]
    public static Vector512<double> Max(Vector512<double> a, Vector512<double> b) =>
        Vector512.ConditionalSelect(Vector512.GreaterThan(a, b), a, b);

    /// <inheritdoc cref="Max"/>
    [MethodImpl(Jit.Inline)]
    public static Vector512<double> Min(Vector512<double> a, Vector512<double> b) =>
        Vector512.ConditionalSelect(Vector512.LessThan(a, b), a, b);

    /// <summary>Each element held within bounds, without the cost of IEEE's rules for NaN.</summary>
    [MethodImpl(Jit.Inline)]
    public static Vector256<float> Clamp(Vector256<float> x, Vector256<float> least, Vector256<float> most) =>
        Avx.IsSupported ? Avx.Min(Avx.Max(x, least), most) : Vector256.Min(Vector256.Max(x, least), most);

    /// <inheritdoc cref="Clamp(Vector256{float}, Vector256{float}, Vector256{float})"/>
    [MethodImpl(Jit.Inline)]
    public static Vector128<float> Clamp(Vector128<float> x, Vector128<float> least, Vector128<float> most) =>
        Sse.IsSupported ? Sse.Min(Sse.Max(x, least), most) : Vector128.Min(Vector128.Max(x, least), most);

    [MethodImpl(Jit.Inline)]
    private static Vector256<T> MultiplyAdd<T>(Vector256<T> a, Vector256<T> b, Vector256<T> c) =>
        typeof(T) == typeof(float)
            ? Fma.MultiplyAdd(a.AsSingle(), b.AsSingle(), c.AsSingle()).As<float, T>()
            : Fma.MultiplyAdd(a.AsDouble(), b.AsDouble(), c.AsDouble()).As<double, T>();

    [MethodImpl(Jit.Inline)]
    private static Vector256<T> MultiplyAddOnArm<T>(Vector256<T> a, Vector256<T> b, Vector256<T> c) =>
        Vector256.Create(MultiplyAdd(a.GetLower(), b.GetLower(), c.GetLower()), MultiplyAdd(a.GetUpper(), b.GetUpper(), c.GetUpper()));

    [MethodImpl(Jit.Inline)]
    private static Vector128<T> MultiplyAdd<T>(Vector128<T> a, Vector128<T> b, Vector128<T> c) =>
        typeof(T) == typeof(float)
            ? AdvSimd.FusedMultiplyAdd(c.AsSingle(), a.AsSingle(), b.AsSingle()).As<float, T>()
            : AdvSimd.Arm64.FusedMultiplyAdd(c.AsDouble(), a.AsDouble(), b.AsDouble()).As<double, T>();
}
