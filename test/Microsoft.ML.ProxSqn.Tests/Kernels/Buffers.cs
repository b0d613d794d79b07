using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace ProxSqn.Tests.Kernels;

/// <summary>Random arrays for kernels. What follows each is NaN, which shows if a kernel lets it into a result.</summary>
internal sealed unsafe class Buffers(int seed) : IDisposable
{
    private readonly Arena _arena = new();

    public Random Random { get; } = new(seed);

    public static double[] Read(double* values, int count) => new Span<double>(values, count).ToArray();

    public double[] Numbers(int count, double density = 1) =>
        [.. Enumerable.Range(0, count).Select(_ => Random.NextDouble() < density ? (double)(4 * Random.NextSingle() - 2) : 0)];

    public T* Pin<T>(IEnumerable<T> values)
        where T : unmanaged
    {
        T[] array = [.. values];
        var slab = _arena.Rent(array.Length * sizeof(T));
        new Span<byte>(slab.Bytes, array.Length * sizeof(T) + Slab.Slack).Fill(0xFF);
        array.CopyTo(new Span<T>(slab.Bytes, array.Length));
        return (T*)slab.Bytes;
    }

    /// <summary>The values, followed by a vector of zeros.</summary>
    public static double[] Padded(IEnumerable<double> values) => [.. values, .. new double[Simd.Width]];

    public float* Floats(IEnumerable<double> values) => Pin(values.Select(value => (float)value));

    public Column Column(double[] x, bool sparse)
    {
        int[] present = [.. Enumerable.Range(0, x.Length).Where(i => !sparse || x[i] != 0)];
        return new Column(Floats(present.Select(i => x[i])), sparse ? Pin(present) : null, present.Length, x.Length);
    }

    public RowMatrix Matrix(double[][] rows, bool sparse)
    {
        var matrix = new RowMatrix { Count = rows.Length, Width = rows[0].Length };
        matrix.Values = Floats(rows.SelectMany(row => row).Where(value => !sparse || value != 0));
        matrix.Indices = Pin(
            sparse ? rows.SelectMany(row => Enumerable.Range(0, row.Length).Where(j => row[j] != 0)) : Enumerable.Range(0, matrix.Width)
        );
        if (sparse)
            matrix.Starts = Pin(Enumerable.Range(0, rows.Length + 1).Select(i => rows.Take(i).Sum(row => row.Count(value => value != 0))));
        return matrix;
    }

    public void Dispose() => _arena.Dispose();
}
