using Microsoft.ML.Trainers.ProxSqn.Kernels;
using static System.Linq.Enumerable;

namespace ProxSqn.Tests.Kernels;

public unsafe class VectorKernelTests
{
    public static TheoryData<int> Lengths => [0, 1, 7, 8, 9, 15, 16, 17, 31, 64, 65, 130];

    [Theory]
    [MemberData(nameof(Lengths))]
    public void LevelOneLoopsTouchExactlyTheirElements(int count)
    {
        using var buffers = new Buffers(count);
        double[] a = buffers.Numbers(count),
            b = buffers.Numbers(count);
        Expect.Close(a.Zip(b, (x, y) => x * y).Sum(), Vectors.Dot(buffers.Floats(a), buffers.Pin(b), count), 1e-13);
        Expect.Close(a.Sum(), Vectors.Sum(a), 1e-13);

        var result = buffers.Pin(Repeat(2.0, count).Append(7));
        var all = new Span<double>(result, count + 1);
        Vectors.AddScaled(3, buffers.Floats(a), result, count);
        Vectors.Add(buffers.Pin(b), result, count);
        Vectors.Multiply(a, all, all);
        Vectors.Scale(-2, all[..count], all);
        Assert.Throws<ArgumentOutOfRangeException>(() => Vectors.Dot(new double[count + 1], a));
        Expect.Close(a.Zip(b, (x, y) => -2 * x * (2 + 3 * x + y)).Append(7), Buffers.Read(result, count + 1), 1e-14);
    }

    [Fact]
    public void ExpAndLogAreRightToAFewUnitsInTheLastPlace()
    {
        using var buffers = new Buffers(1);
        double[] x = [0, 300, -300, .. Range(0, 4997).Select(i => (buffers.Random.NextDouble() - 0.5) * (i % 2 == 0 ? 600 : 2))];
        double[] powers = new double[x.Length],
            values = new double[x.Length];
        Elementary.Exp(x, powers);
        Expect.Close(x.Select(Math.Exp), powers, 1e-15, unit: 0);
        Elementary.Log(powers, values);
        Expect.Close(powers.Select(value => Math.Log(value)), values, 1e-15, unit: 0);
    }

    [Fact]
    public void ExpNeitherOverflowsNorHidesNaN()
    {
        var values = Buffers.Padded([1e300, double.NegativeInfinity, double.NaN]);
        Elementary.Exp(values, values);
        Expect.Close([Math.Exp(300), Math.Exp(-300)], values[..2], 1e-15, unit: 0);
        Assert.Equal(double.NaN, values[2]);
    }

    [Theory]
    [InlineData(0, true, true)]
    [InlineData(255, true, true)]
    [InlineData(256, true, false)]
    [InlineData(-1, true, false)]
    [InlineData(0.5, true, false)]
    [InlineData(1e-40, true, false)]
    [InlineData(8388608, true, false)]
    [InlineData(double.NaN, false, false)]
    [InlineData(double.NegativeInfinity, false, false)]
    public void InspectionFindsOneOddValueAnywhere(double odd, bool finite, bool bytes)
    {
        using var buffers = new Buffers(1);
        for (var place = 0; place < 37; place++)
        {
            double[] values = [.. Range(0, 37).Select(i => i == place ? odd : i % 3)];
            var nonZeros = Packing.Inspect(buffers.Floats(values), values.Length, out var foundFinite, out var foundBytes);
            Assert.Equal((values.Count(value => value != 0), finite, bytes), (nonZeros, foundFinite, foundBytes));
        }
    }

    [Theory]
    [MemberData(nameof(Lengths))]
    public void PackingLosesNothing(int count)
    {
        using var buffers = new Buffers(count);
        float[] values = [.. Range(0, count).Select(i => i % 3 == 0 ? 0f : buffers.Random.Next(256))];
        int[] indices = [.. Range(0, count).Select(_ => buffers.Random.Next(65536))];
        var bytes = buffers.Pin(new byte[count]);
        var shorts = buffers.Pin(new ushort[count]);
        var floats = buffers.Pin(new float[count]);
        int* ints = buffers.Pin(new int[count]),
            copy = buffers.Pin(new int[count + 1]);
        Packing.ToBytes(buffers.Pin(values), bytes, count);
        Packing.FromBytes(bytes, floats, count);
        Packing.ToShorts(buffers.Pin(indices), shorts, count);
        Packing.FromShorts(shorts, ints, count);
        Packing.Copy(ints, copy, count);
        Assert.Equal(values, new Span<float>(floats, count).ToArray());
        Assert.Equal([.. indices, 0], new Span<int>(copy, count + 1).ToArray());

        var kept = Packing.Compress(floats, null, count, floats, ints);
        Assert.Equal(values.Where(value => value != 0), new Span<float>(floats, kept).ToArray());
        Assert.Equal(Range(0, count).Where(i => values[i] != 0), new Span<int>(ints, kept).ToArray());
    }
}
