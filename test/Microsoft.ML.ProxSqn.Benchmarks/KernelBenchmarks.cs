using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;
using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Jobs;
using BenchmarkDotNet.Running;
using BenchmarkDotNet.Toolchains.InProcess.Emit;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Job = BenchmarkDotNet.Jobs.Job;

namespace ProxSqn.Benchmarks;

/// <summary>
/// The kernels on one core, each beside the limit that binds it: a plain read of memory, or a loop of nothing but multiply-adds.
/// </summary>
public unsafe class KernelBenchmarks
{
    private const int Values = 1 << 25,
        Width = 512,
        PerSparseRow = 64,
        Depth = 128,
        Size = 768,
        Stride = Size + 16,
        Steps = 100_000,
        Short = 2048;

    private static readonly Arena Arena = new();
    private static readonly Slab Data = Arena.Rent(4L * Values),
        Indices = Arena.Rent(4L * Values),
        Starts = Arena.Rent(4L * (Values / PerSparseRow + 1));
    private static readonly Slab PerRow = Arena.RentZeroed(8L * Values / PerSparseRow),
        Slopes = Arena.Rent(8L * Values / PerSparseRow),
        PerColumn = Arena.RentZeroed(8L << 16),
        Matrix = Arena.RentZeroed(8L * Stride * Stride);

    private RowMatrix _dense,
        _sparse;

    /// <summary>Enough independent sums to hide a multiply-add's latency. On AVX2 each takes two of the 16 registers.</summary>
    private static int Accumulators => Avx512F.IsSupported ? 10 : 6;

    public static void Run()
    {
        var config = ManualConfig
            .CreateMinimumViable()
            .AddJob(Job.ShortRun.WithToolchain(InProcessEmitToolchain.Instance))
            .WithOptions(ConfigOptions.DisableLogFile);
        var nanoseconds = BenchmarkRunner
            .Run<KernelBenchmarks>(config)
            .Reports.ToDictionary(report => report.BenchmarkCase.Descriptor.WorkloadMethod.Name, report => report.ResultStatistics!.Min);
        double bandwidth = 4.0 * Values / nanoseconds[nameof(ReadMemory)],
            arithmetic = Steps * Accumulators * 16 / nanoseconds[nameof(MultiplyAdds)];
        const double Update = Depth * Size * (Size + 1.0) / 2;
        (string Name, double Amount, double Peak, string Unit)[] rows =
        [
            (nameof(ReadMemory), 4.0 * Values, bandwidth, "GB/s"),
            (nameof(DenseMargins), 4.0 * Values, bandwidth, "GB/s"),
            (nameof(DenseGradient), 4.0 * Values, bandwidth, "GB/s"),
            (nameof(SparseMargins), 8.0 * Values, bandwidth, "GB/s"),
            (nameof(SparseGradient), 8.0 * Values, bandwidth, "GB/s"),
            (nameof(MultiplyAdds), Steps * Accumulators * 16, arithmetic, "G multiply-adds/s"),
            (nameof(FloatRankUpdate), Update, arithmetic, "G multiply-adds/s"),
            (nameof(DoubleRankUpdate), Update, arithmetic / 2, "G multiply-adds/s"),
            (nameof(Exp), 15 * Short, arithmetic / 2, "G multiply-adds/s"),
        ];
        using var table = new Table("kernels", "kernel", "rate", "share of its limit");
        foreach (var (name, amount, peak, unit) in rows)
            table.Add(name, $"{amount / nanoseconds[name]:F0} {unit}", $"{100 * amount / nanoseconds[name] / peak:F0}%");
    }

    [GlobalSetup]
    public void Setup()
    {
        var random = new SplitMix(1);
        for (var i = 0; i < Values; i++)
            (Data.Floats[i], Indices.Ints[i]) = (0.5f + (float)random.NextUniform(), i % PerSparseRow * 256 + random.Next(256));
        for (var i = 0; i <= Values / PerSparseRow; i++)
            Starts.Ints[i] = i * PerSparseRow;

        // A row whose slope is zero would be skipped.
        Slopes.AsSpan<double>(Values / PerSparseRow).Fill(1);
        _dense = new RowMatrix
        {
            Count = Values / Width,
            Width = Width,
            Values = Data.Floats,
        };
        _sparse = new RowMatrix
        {
            Count = Values / PerSparseRow,
            Width = 256 * PerSparseRow,
            Values = Data.Floats,
            Indices = Indices.Ints,
            Starts = Starts.Ints,
        };
    }

    [Benchmark]
    public double ReadMemory() => Vectors.Sum(new ReadOnlySpan<double>(_dense.Values, Values / 2));

    [Benchmark]
    public void DenseMargins() =>
        RowProducts.Multiply(_dense, PerColumn.AsSpan<double>(1 << 16), 0, PerRow.AsSpan<double>(Values / PerSparseRow));

    [Benchmark]
    public void DenseGradient() =>
        RowProducts.AddTransposed(_dense, Slopes.AsSpan<double>(Values / PerSparseRow), PerColumn.AsSpan<double>(1 << 16));

    [Benchmark]
    public void SparseMargins() =>
        RowProducts.Multiply(_sparse, PerColumn.AsSpan<double>(1 << 16), 0, PerRow.AsSpan<double>(Values / PerSparseRow));

    [Benchmark]
    public void SparseGradient() =>
        RowProducts.AddTransposed(_sparse, Slopes.AsSpan<double>(Values / PerSparseRow), PerColumn.AsSpan<double>(1 << 16));

    [Benchmark]
    public float MultiplyAdds()
    {
        Vector512<float> x = Vector512.Load(_dense.Values) * 0.5f,
            a = x,
            b = x * 2,
            c = x * 3,
            d = x * 4,
            e = x * 5,
            f = x * 6,
            g = x * 7,
            h = x * 8,
            i = x * 9,
            j = x * 10;
        for (var step = 0; step < Steps; step++)
        {
            (a, b, c) = (Simd.MultiplyAdd(x, x, a), Simd.MultiplyAdd(x, x, b), Simd.MultiplyAdd(x, x, c));
            (d, e, f) = (Simd.MultiplyAdd(x, x, d), Simd.MultiplyAdd(x, x, e), Simd.MultiplyAdd(x, x, f));
            if (Accumulators == 10)
            {
                (g, h) = (Simd.MultiplyAdd(x, x, g), Simd.MultiplyAdd(x, x, h));
                (i, j) = (Simd.MultiplyAdd(x, x, i), Simd.MultiplyAdd(x, x, j));
            }
        }
        return Vector512.Sum(a + b + c + d + e + f + g + h + i + j);
    }

    [Benchmark]
    public void FloatRankUpdate() => RankUpdate.AddLower(_dense.Values, Depth, Stride, Size, Matrix.Floats, Stride);

    [Benchmark]
    public void DoubleRankUpdate() => RankUpdate.AddLower((double*)_dense.Values, Depth, Size + 8, Size, Matrix.Doubles, Size + 8);

    [Benchmark]
    public void Exp() => Elementary.Exp(new Span<double>(_dense.Values, Short), Matrix.AsSpan<double>(Short));
}
