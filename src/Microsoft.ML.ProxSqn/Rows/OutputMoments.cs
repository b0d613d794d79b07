using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>One output of a vector label, over the rows that are not held out.</summary>
/// <param name="Mean">Its weighted mean, which for a tag is its share.</param>
/// <param name="Variance">Its weighted variance, which is 0 if only rounding says otherwise.</param>
/// <param name="Rows">For a tag, the rows that have it.</param>
/// <param name="HeldOutWeight">For a tag, the weight of the held-out rows that have it.</param>
internal readonly record struct OutputStatistics(double Mean, double Variance, long Rows, double HeldOutWeight);

/// <summary>The part of a <see cref="StatisticsPass"/> that measures a vector label. It too takes moments about a shift.</summary>
internal sealed class OutputMoments(LabelLayout layout)
{
    /// <summary>A variance below this share of the squared mean, about the shift, has lost too many digits.</summary>
    private const double Cancelled = 1e-6;

    /// <summary>Deviations of 1e-13 of a label are what rounding leaves of a constant one.</summary>
    private const double Rounding = 1e-26;

    private readonly double[] _shifts = new double[layout.Outputs];

    /// <summary>Each output's first moment, then each one's second moment or rows, and then each tag's held-out weight.</summary>
    public int Length => Simd.RoundUp(3 * layout.Outputs);

    [MethodImpl(Jit.Hot)]
    public void Add(RowChunks chunk, Span<double> sums)
    {
        var (outputs, width, shifts) = (layout.Outputs, layout.Width, _shifts);
        for (var i = 0; i < chunk.Count && layout.IsVector; i++)
        {
            var label = chunk.Labels.Slice(i * width, width);
            var weight = chunk.Weights[i];
            for (var k = 0; k < outputs && !layout.AreTags; k++)
            {
                var deviation = label[k] - shifts[k];
                sums[k] += weight * deviation;
                sums[outputs + k] += weight * deviation * deviation;
            }
            for (var k = -1; layout.AreTags && (k = LabelLayout.NextTag(label, k + 1)) < outputs;)
            {
                sums[k] += weight;
                sums[outputs + k] += weight > 0 ? 1 : 0;
                sums[2 * outputs + k] += chunk.HeldOutWeights.IsEmpty ? 0 : chunk.HeldOutWeights[i];
            }
        }
    }

    /// <summary>Fills in the statistics, and tells whether they are precise. The shifts move to suit another pass.</summary>
    public bool Finish(ReadOnlySpan<double> sums, double weight, Span<OutputStatistics> statistics)
    {
        var (outputs, isPrecise) = (layout.Outputs, true);
        for (var k = 0; k < outputs; k++)
        {
            var mean = sums[k] / weight;
            if (layout.AreTags)
            {
                statistics[k] = new(mean, mean * (1 - mean), (long)sums[outputs + k], sums[2 * outputs + k]);
                continue;
            }
            var variance = sums[outputs + k] / weight - mean * mean;
            isPrecise &= variance >= Cancelled * mean * mean;
            mean = _shifts[k] += mean;
            statistics[k] = new(mean, variance > Rounding * mean * mean ? variance : 0, 0, 0);
        }
        return isPrecise;
    }
}
