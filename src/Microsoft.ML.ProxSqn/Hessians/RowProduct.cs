using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>
/// A product with the Hessian of several outputs, along a sample's sparse rows. It takes each value for all outputs at a time, which is
/// quicker than going down the columns once those have a few outputs each.
/// </summary>
internal static class RowProduct
{
    /// <summary>Roughly its nanoseconds.</summary>
    public static double Cost(double values, double rows, int stride) => stride * (0.25 * values + rows);

    [MethodImpl(Jit.Hot)]
    public static void Multiply(HessianSample sample, SetRows rows, double[] direction, double[] product)
    {
        var (set, problem, resources) = (sample.Set, sample.Set.Problem, sample.Rows.Resources);
        var (stride, length) = (problem.Stride, (rows.Width + 1) * problem.Stride);
        using var weights = resources.Arena.Zeros<double>(length);
        var bySlot = weights.Span;
        for (var i = 0; i < set.Count; i++)
        {
            var weight = direction[i] * problem.InverseScales[set.Columns[i]];
            bySlot[rows.SlotOf[i] * stride + set.Outputs[i]] += weight;
            bySlot[rows.Width * stride + set.Outputs[i]] -= weight * problem.Centers[set.Columns[i]];
        }

        var (sums, lanes) = (new LaneSums(resources, length), resources.Lanes(Cost(rows.Values, sample.Height, stride), 8L * length));
        resources.ForRanges(
            rows.ChunkCount,
            lanes,
            [MethodImpl(Jit.Hot)]
        (lane, first, end) =>
            {
                using var changes = resources.Arena.Array<double>(RowSource.ChunkRows(stride) * stride);
                for (var index = first; index < end; index++)
                {
                    var chunk = rows.Chunk(index, out var firstRow);
                    var own = changes.Span[..(chunk.Count * stride)];
                    ClassProducts.MultiplySparse(chunk, weights.Span, stride, own);
                    problem.Loss.MultiplyByCurvature(sample.Curvatures.Slice(firstRow * stride, own.Length), own);
                    ColumnSums.Add(chunk, sample.Weights.Slice(firstRow, chunk.Count), own, stride, sums[lane]);
                }
            }
        );

        using var total = sums.Total(null);
        bySlot = total.Span;
        for (var i = 0; i < set.Count; i++)
        {
            var (column, output) = (set.Columns[i], set.Outputs[i]);
            product[i] =
                (bySlot[rows.SlotOf[i] * stride + output] - problem.Centers[column] * bySlot[rows.Width * stride + output])
                * problem.InverseScales[column];
        }
    }
}
