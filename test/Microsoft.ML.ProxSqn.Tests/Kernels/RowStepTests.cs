using Microsoft.ML.Trainers.ProxSqn.Kernels;
using static System.Linq.Enumerable;

namespace ProxSqn.Tests.Kernels;

public class RowStepTests
{
    [Theory]
    [InlineData(1, true)]
    [InlineData(1, false)]
    [InlineData(8, true)]
    [InlineData(24, false)]
    public void ARowMovesItsOwnColumnsAndTheBiasByTheProximalStep(int stride, bool sparse)
    {
        const int Width = 30;
        const float Share = 0.25f;
        using var buffers = new Buffers(stride);
        var (size, weights, means) = RowSteps.Layout(stride);
        double[] x = [.. buffers.Numbers(Width, 0.4), 1];
        float[] before = [.. buffers.Numbers((Width + 1) * size).Select(value => (float)value)],
            changes = [.. buffers.Numbers(stride).Select(value => (float)value)];
        for (var j = 0; j <= Width; j++)
            new[] { 0.1f * (1 + j % 3), 0.5f, 0.3f, 0.9f, -1, j % 2 == 0 ? 0.5f : float.PositiveInfinity, 0 }.CopyTo(before, j * size);
        var (rows, margins, after) = (buffers.Matrix([x[..Width]], sparse), new double[stride], before.ToArray());

        var length = RowSteps.AddMargins(rows, 0, before, stride, margins);
        Expect.Close(x.Select((value, j) => value * value * before[j * size]).Sum(), length, 1e-5);
        Expect.Close(Range(0, stride).Select(k => x.Select((value, j) => value * before[j * size + weights + k]).Sum()), margins, 1e-5);

        RowSteps.Step(rows, 0, changes, Share, stride, after);
        double[] expected = [.. before.Select(value => (double)value)];
        foreach (var (j, k) in from j in Range(0, Width + 1) where x[j] != 0 from k in Range(0, stride) select (j, k))
        {
            var column = before[(j * size)..];
            var moved = column[weights + k] - column[0] * x[j] * changes[k] - column[1] * column[means + k];
            expected[j * size + weights + k] = Math.Clamp(
                Math.Sign(moved) * Math.Max(0, Math.Abs(moved) - column[2]) * column[3],
                column[4],
                column[5]
            );
            expected[j * size + means + k] += Share * x[j] * changes[k];
        }
        Expect.Close(expected.Where(double.IsFinite), after.Select(value => (double)value).Where(double.IsFinite), 1e-5);
    }
}
