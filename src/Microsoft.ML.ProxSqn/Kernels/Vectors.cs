using System.Numerics;
using System.Runtime.Intrinsics;

namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>Level-1 loops. They touch exactly <c>count</c> elements, and add up in double precision.</summary>
internal static unsafe class Vectors
{
    /// <summary>Σ aᵢ bᵢ</summary>
    [MethodImpl(Jit.Hot)]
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

    public static double Dot(double[] a, double[] b, int count)
    {
        fixed (
            double* left = a,
                right = b
        )
            return Dot(left, right, count);
    }

    /// <summary>sum += scale·source</summary>
    [MethodImpl(Jit.Hot)]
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

    public static void AddScaled(double scale, double[] source, double[] sum, int count)
    {
        fixed (
            double* from = source,
                to = sum
        )
            AddScaled(scale, from, to, count);
    }

    /// <summary>a − b, in a new array.</summary>
    public static double[] Difference(double[] a, double[] b)
    {
        double[] difference = [.. a];
        AddScaled(-1, b, difference, a.Length);
        return difference;
    }

    /// <summary>sum += source</summary>
    [MethodImpl(Jit.Hot)]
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
    [MethodImpl(Jit.Hot)]
    public static void Multiply(double* a, double* b, double* product, int count)
    {
        var i = 0;
        for (; i + 8 <= count; i += 8)
            (Vector512.Load(a + i) * Vector512.Load(b + i)).Store(product + i);
        for (; i < count; i++)
            product[i] = a[i] * b[i];
    }

    public static void Copy(double* source, double* result, int count) => Buffer.MemoryCopy(source, result, 8L * count, 8L * count);

    /// <summary>resultᵢ = scale·sourceᵢ</summary>
    [MethodImpl(Jit.Hot)]
    public static void Scale(double scale, double* source, double* result, int count)
    {
        var i = 0;
        for (; i + 8 <= count; i += 8)
            (Vector512.Load(source + i) * scale).Store(result + i);
        for (; i < count; i++)
            result[i] = scale * source[i];
    }

    [MethodImpl(Jit.Hot)]
    public static double Sum(double* source, int count)
    {
        Vector512<double> sums = default;
        var i = 0;
        for (; i + 8 <= count; i += 8)
            sums += Vector512.Load(source + i);
        var sum = Simd.Sum(sums);
        for (; i < count; i++)
            sum += source[i];
        return sum;
    }

    [MethodImpl(Jit.Hot)]
    public static void Fill(double value, double* result, int count)
    {
        var i = 0;
        for (; i + 8 <= count; i += 8)
            Vector512.Create(value).Store(result + i);
        for (; i < count; i++)
            result[i] = value;
    }

    [MethodImpl(Jit.Inline)]
    public static T FromDouble<T>(double value)
        where T : unmanaged => typeof(T) == typeof(float) ? (T)(object)(float)value : (T)(object)value;
}
