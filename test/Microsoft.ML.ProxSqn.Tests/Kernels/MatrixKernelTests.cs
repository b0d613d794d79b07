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
        var (column, center, all) = (buffers.Column(x, sparse), sparse ? 0 : 0.25, Range(0, Length));
        var weights = buffers.Numbers(Length);
        x = [.. x.Select(value => value - center)];

        Expect.Close(all.Sum(i => x[i] * r[i]), ColumnProducts.Dot(column, center, r), 1e-13);
        Expect.Close(all.Sum(i => x[i] * p[i] * (r[i] - mean[i])), ColumnProducts.Dot(column, center, p, r, mean), 1e-13);
        var (first, second) = ColumnProducts.Moments(column, center, p);
        Expect.Close([all.Sum(i => x[i] * p[i]), all.Sum(i => x[i] * x[i] * p[i])], [first, second], 1e-13);

        double[] sums = [.. r],
            means = [.. mean];
        ColumnProducts.Add(column, center, 2, weights, sums);
        ColumnProducts.Add(column, center, 3, weights, p, sums, means);
        Expect.Close(r.Select((value, i) => value + 5 * x[i] * weights[i]), sums, 1e-13);
        Expect.Close(mean.Select((value, i) => value + 3 * x[i] * weights[i] * p[i]), means, 1e-13);
        Assert.Throws<ArgumentOutOfRangeException>(() => ColumnProducts.Dot(column, center, r.AsSpan(1)));
    }

    [Theory]
    [InlineData(8)]
    [InlineData(24)]
    [InlineData(32)]
    public void SparseRowsMultiplyAllClassesAndSumARangeOfColumns(int stride)
    {
        const int Rows = 9,
            Width = 40;
        using var buffers = new Buffers(stride);
        double[][] x = [.. Range(0, Rows).Select(_ => buffers.Numbers(Width, 0.3))];
        double[] weights = buffers.Numbers((Width + 1) * stride),
            margins = new double[Rows * stride],
            sums = new double[Width * stride];
        ClassProducts.MultiplySparse(buffers.Matrix(x, sparse: true), weights, stride, margins);
        Expect.Close(
            from row in x
            from k in Range(0, stride)
            select row.Append(1).Select((value, j) => value * weights[j * stride + k]).Sum(),
            margins,
            1e-12
        );

        ClassProducts.AddTransposed(buffers.Matrix(x, sparse: true), 7, 30, margins, stride, sums);
        Expect.Close(
            from j in Range(0, Width)
            from k in Range(0, stride)
            select j is >= 7 and < 30 ? x.Select((row, i) => row[j] * margins[i * stride + k]).Sum() : 0,
            sums,
            1e-12
        );
    }

    [Theory]
    [MemberData(nameof(Sizes))]
    public void TwoPanelsGiveTheirProduct(int size)
    {
        const int Depth = 7,
            Rows = 11;
        using var buffers = new Buffers(size);
        var stride = Simd.RoundUp(size + Rows + RankUpdate.TileRows, 16);
        double[] left = buffers.Numbers(Depth * stride),
            right = buffers.Numbers(Depth * stride);
        var matrix = buffers.Pin(new double[(Rows + RankUpdate.TileRows) * stride]);
        RankUpdate.Add(buffers.Pin(left), Rows, buffers.Pin(right), size, Depth, stride, matrix, stride);
        for (var i = 0; i < Rows; i++)
            Expect.Close(
                Range(0, size).Select(j => Range(0, Depth).Sum(d => left[d * stride + i] * right[d * stride + j])),
                Buffers.Read(matrix + i * stride, size),
                1e-13
            );
    }

    [Theory]
    [MemberData(nameof(Sizes))]
    public void CholeskySolvesAlsoAfterRowsAreRemoved(int size)
    {
        using var buffers = new Buffers(size);
        var (stride, kept) = (Simd.RoundUp(size), Range(0, size).ToList());
        double[][] columns = [.. kept.Select(_ => buffers.Numbers(size + 5))];
        double Entry(int i, int j) => j < size ? columns[i].Zip(columns[j], (a, b) => a * b).Sum() : 0;
        var factor = kept.SelectMany(i => Range(0, stride).Select(j => Entry(i, j))).ToArray();
        Cholesky.Factor(factor, size, stride);
        for (var round = 0; round < Math.Min(size, 4); round++)
        {
            var x = buffers.Numbers(kept.Count);
            var product = kept.Select(i => kept.Select((j, place) => Entry(i, j) * x[place]).Sum()).ToArray();
            Cholesky.Solve(factor, stride, product);
            Expect.Close(x, product, 1e-9);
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
