using CsCheck;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using static System.Linq.Enumerable;

namespace ProxSqn.Tests.Kernels;

public unsafe class RowKernelTests
{
    [Fact]
    public void RowsTimesWeights() =>
        ForMatrices(
            (buffers, x, rows) =>
            {
                var weights = buffers.Numbers(rows.Width);
                var margins = Buffers.Padded(new double[x.Length]);
                RowProducts.Multiply(rows, Buffers.Padded(weights), 0.5, margins);
                Expect.Close(x.Select(row => 0.5 + row.Zip(weights, (a, b) => a * b).Sum()), margins[..x.Length], 1e-12);
            }
        );

    [Fact]
    public void RowsHashAlikeExactlyIfTheyAreEqual() =>
        ForMatrices(
            (buffers, x, rows) =>
            {
                var hashes = Range(0, x.Length)
                    .Select(i =>
                    {
                        var length = rows.Row(i, out var values, out var indices);
                        return RowHashes.Of(values, rows.IsDense ? null : indices, length);
                    })
                    .ToList();
                Assert.Equal(
                    x.Select(row => RowHashes.Of(buffers.Floats(row.Select(value => value == 0 ? -0.0 : value)), null, row.Length)),
                    hashes
                );
                Assert.Equal(x.Select(row => string.Join(' ', row)).Distinct().Count(), hashes.Distinct().Count());
            }
        );

    [Fact]
    public void TransposedRowsTimesCoefficients() =>
        ForMatrices(
            (buffers, x, rows) =>
            {
                double[] coefficients = buffers.Numbers(x.Length),
                    before = buffers.Numbers(rows.Width + 1);
                var sums = Buffers.Padded(before);
                RowProducts.AddTransposed(rows, coefficients, sums);
                Expect.Close(
                    before.Select((sum, j) => sum + x.Select((row, i) => coefficients[i] * row.ElementAtOrDefault(j)).Sum()),
                    sums[..before.Length],
                    1e-12
                );
            }
        );

    [Fact]
    public void RowsTimesClassWeights() =>
        ForMatrices(
            (buffers, x, rows) =>
            {
                var (stride, slots) = (8 * buffers.Random.Next(1, 5), Range(0, rows.Width).Select(_ => buffers.Random.Next(4)).ToArray());
                var weights = buffers.Numbers(4 * stride);
                var margins = new double[x.Length * stride];
                ClassProducts.Multiply(rows, slots, weights, stride, margins);
                var expected = x.SelectMany(row =>
                    Range(0, stride)
                        .Select(k =>
                            weights[k] + row.Select((value, j) => slots[j] == 0 ? 0 : value * weights[slots[j] * stride + k]).Sum()
                        )
                );
                Expect.Close(expected, margins, 1e-12);
            }
        );

    [Fact]
    public void DenseRowsTimesAllClassWeights() =>
        ForMatrices(
            (buffers, x, _) =>
            {
                var (rows, stride) = (buffers.Matrix(x, sparse: false), 8 * buffers.Random.Next(1, 4));
                double[] weights = buffers.Numbers((rows.Width + 1) * stride),
                    margins = new double[(x.Length + 3) * stride];
                ClassProducts.MultiplyDense(rows, weights, stride, margins);
                Expect.Close(
                    x.SelectMany(row =>
                        Range(0, stride).Select(k => weights[k] + row.Select((value, j) => value * weights[(j + 1) * stride + k]).Sum())
                    ),
                    margins[..(x.Length * stride)],
                    1e-12
                );
            }
        );

    [Fact]
    public void TransposedRowsTimesClassCoefficients() =>
        ForMatrices(
            (buffers, x, rows) =>
            {
                var stride = 8 * buffers.Random.Next(1, 4);
                var coefficients = buffers.Numbers(x.Length * stride);
                var sums = new double[(rows.Width + 1) * stride];
                ClassProducts.AddTransposed(rows, coefficients, stride, sums);
                var expected = Range(0, rows.Width + 1)
                    .SelectMany(j =>
                        Range(0, stride)
                            .Select(k => x.Select((row, i) => (j < row.Length ? row[j] : 1) * coefficients[i * stride + k]).Sum())
                    );
                Expect.Close(expected, sums, 1e-12);
            }
        );

    [Fact]
    public void NormsAreCenteredSquares() =>
        ForMatrices(
            (buffers, x, rows) =>
            {
                var centers = buffers.Numbers(rows.Width);
                var norms = new double[x.Length];
                RowMoments.Norms(
                    rows,
                    Repeat(3.0, rows.Width).ToArray(),
                    centers.Select(c => -6 * c).ToArray(),
                    centers.Sum(c => 3 * c * c),
                    norms
                );
                Expect.Close(x.Select(row => row.Zip(centers, (value, c) => 3 * (value - c) * (value - c)).Sum()), norms, 1e-12);
            }
        );

    [Fact]
    public void MomentsCoverNonZerosOfWeightedRows() =>
        ForMatrices(
            (buffers, x, rows) =>
            {
                double[] weights = [.. buffers.Numbers(x.Length, 0.8).Select(Math.Abs)],
                    shifts = buffers.Numbers(rows.Width),
                    tags = buffers.Numbers(x.Length);
                double[] byColumn = new double[4 * Simd.RoundUp(rows.Width)],
                    byGroup = new double[byColumn.Length];
                RowMoments.AddColumns(rows, weights, tags, Buffers.Padded(shifts), byColumn, byGroup);
                RowMoments.Merge(byGroup, byColumn, rows.Width);
                var expected = Range(0, rows.Width)
                    .SelectMany(j =>
                        Range(-1, 4)
                            .Select(power =>
                                Range(0, x.Length)
                                    .Where(i => x[i][j] != 0 && weights[i] > 0)
                                    .Sum(i => power < 0 ? tags[i] * x[i][j] : weights[i] * Math.Pow(x[i][j] - shifts[j], power))
                            )
                    );
                Expect.Close(expected, byColumn[..(4 * rows.Width)], 1e-12);
            }
        );

    private static void ForMatrices(Action<Buffers, double[][], RowMatrix> property) =>
        Expect.ForAll(
            Gen.Select(Gen.Int[1, 19], Gen.OneOf(Gen.Int[1, 70], Gen.Int[250, 600]), Gen.Bool),
            80,
            shape =>
            {
                using var buffers = new Buffers(shape.Item1 * 100 + shape.Item2);
                double[][] x = [.. Range(0, shape.Item1).Select(_ => buffers.Numbers(shape.Item2, 0.5))];
                property(buffers, x, buffers.Matrix(x, sparse: shape.Item3));
            }
        );
}
