using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using static System.Linq.Enumerable;

namespace ProxSqn.Tests.Kernels;

public unsafe class MatrixKernelTests
{
    public static TheoryData<int> Sizes => [1, 5, 6, 7, 16, 33, 64, 71, 150];

    [Theory]
    [MemberData(nameof(Sizes))]
    public void RankUpdateThenMirrorIsTheGramMatrix(int size)
    {
        CheckGram<float>(size, 1e-5);
        CheckGram<double>(size, 1e-13);
    }

    [Theory]
    [MemberData(nameof(Sizes))]
    public void RowsAreAddedWithTheirAmounts(int size)
    {
        using var buffers = new Buffers(size);
        var (length, count) = (Simd.RoundUp(size), size / 2 + 1);
        double[] matrix = buffers.Numbers(size * length),
            amounts = buffers.Numbers(count);
        int[] rows = [.. Range(0, count).Select(_ => buffers.Random.Next(size))];
        var sum = buffers.Pin(new double[length]);
        SymmetricMatrix.AddRows(buffers.Floats(matrix), length, rows, amounts, count, sum, length);
        Expect.Close(
            Range(0, length).Select(j => rows.Select((row, i) => amounts[i] * matrix[row * length + j]).Sum()),
            Buffers.Read(sum, length),
            1e-13
        );
    }

    [Theory]
    [MemberData(nameof(Sizes))]
    public void SparseOuterProductFillsTheRowsOfItsPlaces(int common)
    {
        using var buffers = new Buffers(common);
        var (size, stride) = (common + 20, Simd.RoundUp(common + 20, 16));
        double[] row = [.. buffers.Numbers(common), .. buffers.Numbers(20, 0.4)];
        int[] places = [.. Range(common, 20).Where(j => row[j] != 0)];
        float* dense = buffers.Pin(new float[stride]),
            matrix = buffers.Pin(new float[size * stride]);
        SymmetricMatrix.ScaleInto(0.5, buffers.Pin(row), dense, common);
        SymmetricMatrix.AddSparseOuterProduct(
            dense,
            common,
            buffers.Pin(places),
            buffers.Pin(places.Select(j => row[j])),
            places.Length,
            0.5,
            matrix,
            stride
        );
        for (var i = common; i < size; i++)
            Expect.Close(
                row.Take(i + 1).Select(value => value * row[i] / 4),
                new Span<float>(matrix + i * stride, i + 1).ToArray().Select(value => (double)value),
                1e-6
            );
    }

    [Theory]
    [InlineData(true)]
    [InlineData(false)]
    public void ColumnProductsMatchTheirFormulas(bool sparse)
    {
        const int Length = 48;
        using var buffers = new Buffers(3);
        double[] x = buffers.Numbers(Length, 0.6),
            p = [.. Range(0, Length).Select(_ => buffers.Random.NextDouble())],
            r = buffers.Numbers(Length),
            mean = buffers.Numbers(Length);
        int[] present = [.. Range(0, Length).Where(i => !sparse || x[i] != 0)];
        var values = buffers.Floats(present.Select(i => x[i]));
        var rows = sparse ? buffers.Pin(present) : null;
        double* ps = buffers.Pin(p),
            rs = buffers.Pin(r),
            means = buffers.Pin(mean);

        Expect.Close(present.Sum(i => x[i] * r[i]), ColumnProducts.Dot(values, rows, present.Length, rs), 1e-13);
        Expect.Close(
            present.Sum(i => x[i] * p[i] * (r[i] - mean[i])),
            ColumnProducts.Dot(values, rows, present.Length, ps, rs, means),
            1e-13
        );
        Expect.Close(present.Sum(i => x[i] * x[i]), ColumnProducts.Square(values, rows, present.Length, null), 1e-13);
        Expect.Close(present.Sum(i => x[i] * x[i] * p[i] * (1 - p[i])), ColumnProducts.Square(values, rows, present.Length, ps), 1e-13);
        ColumnProducts.Add(values, rows, present.Length, 2, rs);
        ColumnProducts.Add(values, rows, present.Length, 3, ps, rs, means);
        Expect.Close(r.Select((value, i) => value + 5 * x[i]), Buffers.Read(rs, Length), 1e-13);
        Expect.Close(mean.Select((value, i) => value + 3 * x[i] * p[i]), Buffers.Read(means, Length), 1e-13);
    }

    [Theory]
    [MemberData(nameof(Sizes))]
    public void CholeskySolvesAlsoAfterRowsAreRemoved(int size)
    {
        using var buffers = new Buffers(size);
        var (stride, kept) = (Simd.RoundUp(size), Range(0, size).ToList());
        double[][] columns = [.. kept.Select(_ => buffers.Numbers(size + 5))];
        double Entry(int i, int j) => j < size ? columns[i].Zip(columns[j], (a, b) => a * b).Sum() : 0;
        var factor = buffers.Pin(kept.SelectMany(i => Range(0, stride).Select(j => Entry(i, j))));
        Cholesky.Factor(factor, size, stride, new int[size], new double[size]);
        for (var round = 0; round < Math.Min(size, 4); round++)
        {
            var x = buffers.Numbers(kept.Count);
            var product = buffers.Pin(kept.Select(i => kept.Select((j, place) => Entry(i, j) * x[place]).Sum()));
            Cholesky.Solve(factor, kept.Count, stride, product);
            Expect.Close(x, Buffers.Read(product, x.Length), 1e-9);
            var gone = buffers.Random.Next(kept.Count);
            Cholesky.Remove(factor, kept.Count, stride, gone);
            kept.RemoveAt(gone);
        }
    }

    private static void CheckGram<T>(int size, double tolerance)
        where T : unmanaged, INumberBase<T>
    {
        const int Depth = 9;
        using var buffers = new Buffers(size);
        var stride = Simd.RoundUp(size + RankUpdate.TileRows, 16);
        var panel = buffers.Numbers(Depth * stride);
        var matrix = buffers.Pin(new T[(size + RankUpdate.TileRows) * stride]);
        RankUpdate.AddLower(buffers.Pin(panel.Select(T.CreateChecked)), Depth, stride, size, matrix, stride);
        for (var part = 0; part < 3; part++)
            SymmetricMatrix.Mirror(matrix, size, stride, part, 3);
        var expected = Range(0, size)
            .SelectMany(i =>
                Range(0, stride).Select(j => j < size ? Range(0, Depth).Sum(row => panel[row * stride + i] * panel[row * stride + j]) : 0)
            );
        Expect.Close(expected, new Span<T>(matrix, size * stride).ToArray().Select(double.CreateChecked), tolerance);
    }
}
