using System.Numerics;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Level-1 loops. The first span or <c>count</c> gives the length. They add up in double precision.</summary>
internal static unsafe class Vectors
{
    /// <summary>Σ aᵢ bᵢ</summary>
    [MethodImpl(Jit.Kernel)]
    public static double Dot<T>(T* a, double* b, int count)
        where T : unmanaged, INumberBase<T>
    {
        Vector512<double> even = default,
            odd = default;
        var i = 0;
        for (; i + 16 <= count; i += 16)
        {
            even = Simd.MultiplyAdd(Simd.LoadDoubles(a + i), Vector512.Load(b + i), even);
            odd = Simd.MultiplyAdd(Simd.LoadDoubles(a + i + 8), Vector512.Load(b + i + 8), odd);
        }
        if (i + 8 <= count)
        {
            even = Simd.MultiplyAdd(Simd.LoadDoubles(a + i), Vector512.Load(b + i), even);
            i += 8;
        }
        var sum = Simd.Sum(even + odd);
        for (; i < count; i++)
            sum += Simd.LoadDouble(a + i) * b[i];
        return sum;
    }

    [MethodImpl(Jit.Hot)]
    public static double Dot(ReadOnlySpan<double> a, ReadOnlySpan<double> b)
    {
        fixed (
            double* left = a,
                right = b[..a.Length]
        )
            return Dot(left, right, a.Length);
    }

    /// <summary>sum += scale·source</summary>
    [MethodImpl(Jit.Kernel)]
    public static void AddScaled<T>(double scale, T* source, double* sum, int count)
        where T : unmanaged, INumberBase<T>
    {
        var scales = Vector512.Create(scale);
        nint i = 0;
        for (; i + 8 <= count; i += 8)
            Simd.MultiplyAdd(scales, Simd.LoadDoubles(source + i), Vector512.Load(sum + i)).Store(sum + i);
        for (; i < count; i++)
            sum[i] += scale * Simd.LoadDouble(source + i);
    }

    [MethodImpl(Jit.Hot)]
    public static void AddScaled(double scale, ReadOnlySpan<double> source, Span<double> sum)
    {
        fixed (
            double* from = source,
                to = sum[..source.Length]
        )
            AddScaled(scale, from, to, source.Length);
    }

    /// <summary>a + b, in a new array.</summary>
    public static double[] Sum(double[] a, double[] b)
    {
        double[] sum = [.. a];
        AddScaled(1, b, sum);
        return sum;
    }

    /// <summary>a − b, in a new array.</summary>
    public static double[] Difference(double[] a, double[] b)
    {
        double[] difference = [.. a];
        AddScaled(-1, b, difference);
        return difference;
    }

    /// <summary>sum += source</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Add<T>(T* source, T* sum, int count)
        where T : unmanaged, INumberBase<T>
    {
        nint i = 0;
        for (; i + Vector512<T>.Count <= count; i += Vector512<T>.Count)
            (Vector512.Load(sum + i) + Vector512.Load(source + i)).Store(sum + i);
        for (; i < count; i++)
            sum[i] += source[i];
    }

    /// <summary>productᵢ = aᵢ bᵢ</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Multiply(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> product)
    {
        fixed (
            double* left = a,
                right = b[..a.Length],
                result = product[..a.Length]
        )
        {
            var i = 0;
            for (; i + 8 <= a.Length; i += 8)
                (Vector512.Load(left + i) * Vector512.Load(right + i)).Store(result + i);
            for (; i < a.Length; i++)
                result[i] = left[i] * right[i];
        }
    }

    /// <summary>resultᵢ = scale·sourceᵢ</summary>
    [MethodImpl(Jit.Kernel)]
    public static void Scale(double scale, ReadOnlySpan<double> source, Span<double> result)
    {
        fixed (
            double* from = source,
                to = result[..source.Length]
        )
        {
            var i = 0;
            for (; i + 8 <= source.Length; i += 8)
                (Vector512.Load(from + i) * scale).Store(to + i);
            for (; i < source.Length; i++)
                to[i] = scale * from[i];
        }
    }

    [MethodImpl(Jit.Kernel)]
    public static double Sum(ReadOnlySpan<double> source)
    {
        Vector512<double> sums = default;
        foreach (var vector in MemoryMarshal.Cast<double, Vector512<double>>(source))
            sums += vector;
        var sum = Simd.Sum(sums);
        foreach (var value in source[(source.Length & ~7)..])
            sum += value;
        return sum;
    }

    [MethodImpl(Jit.Inline)]
    public static T FromDouble<T>(double value)
        where T : unmanaged => typeof(T) == typeof(float) ? (T)(object)(float)value : (T)(object)value;

    /// <summary>The largest magnitude in a whole number of vectors.</summary>
    [MethodImpl(Jit.Inline)]
    public static double Largest(ReadOnlySpan<double> values)
    {
        Vector512<double> largest = default;
        foreach (var vector in MemoryMarshal.Cast<double, Vector512<double>>(values))
            largest = Simd.Max(largest, Vector512.Abs(vector));
        return Simd.Largest(largest);
    }
}
