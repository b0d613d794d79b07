using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>
/// Adds up the moments behind <see cref="ColumnStatistics"/>. A variance is lost to cancellation when the mean dwarfs it, so moments
/// are taken about a shift. Measuring again from the mean recovers it, and gives exactly zero for a constant column.
/// </summary>
/// <param name="resources">The fit's threads and memory.</param>
/// <param name="width">The number of columns.</param>
/// <param name="classes">The number of classes to weigh, or 0 if labels are not class numbers.</param>
/// <param name="layout">How a vector label is stored.</param>
/// <param name="hasDense">Whether any rows may be dense.</param>
/// <param name="seed">Makes the fingerprints. It differs between ranks.</param>
internal sealed class StatisticsPass(Resources resources, int width, int classes, LabelLayout layout, bool hasDense, ulong seed)
    : IDisposable
{
    private const int RowsAt = 0,
        WeightAt = 1,
        LabelsAt = 2,
        SquaredLabelsAt = 3,
        OffsetsAt = 4,
        PositivesAt = 5,
        ResponsesAt = 6,
        SquaredResponsesAt = 7,
        HeldOutAt = 8,
        ClassesAt = 16;

    /// <summary>A variance below this share of the squared mean, about the shift, has lost too many digits.</summary>
    private const double Cancelled = 1e-6;

    /// <summary>The label's variance only sets a unit, for which a few digits will do.</summary>
    private const double ResponseCancelled = 1e-12;

    /// <summary>A column whose non-zeros lack less than this share of the weight has no zeros, and only rounding says otherwise.</summary>
    private const double Rounding = 1e-11;

    private static readonly double[] NoLabels = new double[RowChunks.MostRows];

    private readonly Rented<double> _shifts = resources.Arena.Zeros<double>(Simd.RoundUp(width));
    private readonly OutputMoments _outputs = new(layout);
    private LaneSums? _sums;
    private double _responseShift;

    /// <summary>Before the columns' moments come each class's weight, then its rows, and then its held-out weight.</summary>
    private int ByOutput => ClassesAt + Simd.RoundUp(3 * classes);

    private int ByColumn => ByOutput + _outputs.Length;

    private int ByGroup => checked(ByColumn + 4 * Simd.RoundUp(width));

    private int Length => hasDense ? checked(2 * ByGroup - ByColumn) : ByGroup;

    /// <summary>The statistics of a source, and the passes that they took.</summary>
    public static (ColumnStatistics Statistics, int Passes) Over(RowSource source, int classes, LabelLayout layout)
    {
        using var pass = new StatisticsPass(
            source.Resources,
            source.Width,
            classes,
            layout,
            source.Totals.DenseValues > 0,
            (ulong)(source.Cluster?.Rank ?? 0)
        );
        var (statistics, isPrecise) = pass.Run(source);
        return isPrecise ? (statistics, 1) : (pass.Run(source).Statistics, 2);
    }

    /// <summary>A whole pass.</summary>
    public (ColumnStatistics Statistics, bool IsPrecise) Run(RowSource source)
    {
        Add(source);
        return Finish(source.Cluster);
    }

    /// <summary>Adds this process's rows of a source.</summary>
    public void Add(RowSource source)
    {
        var sums = _sums ??= new LaneSums(resources, Length);
        source.Sweep(source.Lanes(source.Totals.PassCost(1), 8L * Length), 1, chunks => AddLane(chunks, sums[chunks.Lane]));
    }

    /// <summary>The statistics of what was added. If they are not precise, the shifts have moved to suit another pass.</summary>
    public (ColumnStatistics Statistics, bool IsPrecise) Finish(Cluster? cluster)
    {
        using var total = (_sums ?? new LaneSums(resources, Length)).Total(cluster);
        _sums = null;
        var sums = total.Span;
        var weight = sums[WeightAt];
        var response = sums[ResponsesAt] / weight;
        var statistics = new ColumnStatistics(width, classes)
        {
            Rows = (long)sums[RowsAt],
            PositiveRows = (long)sums[PositivesAt],
            TotalWeight = weight,
            HeldOutWeight = sums[HeldOutAt],
            ClassRows = [.. sums.Slice(ClassesAt + classes, classes)],
            HeldOutByClass = [.. sums.Slice(ClassesAt + 2 * classes, classes)],
            Outputs = new OutputStatistics[layout.Outputs],
            MeanLabel = sums[LabelsAt] / weight,
            MeanSquaredLabel = sums[SquaredLabelsAt] / weight,
            MeanOffset = sums[OffsetsAt] / weight,
            ResponseVariance = Math.Max(0, sums[SquaredResponsesAt] / weight - response * response),
        };
        if (statistics.Rows == 0)
            return (statistics, true);

        _responseShift += response;
        Vectors.Scale(1 / weight, sums.Slice(ClassesAt, classes), statistics.ClassShares);
        if (hasDense)
            RowMoments.Merge(sums[ByGroup..], sums[ByColumn..], width);
        return (
            statistics,
            SetColumns(statistics, sums[ByColumn..]) & _outputs.Finish(sums[ByOutput..], weight, statistics.Outputs)
                && statistics.ResponseVariance >= ResponseCancelled * response * response
        );
    }

    public void Dispose() => _shifts.Dispose();

    [MethodImpl(Jit.Hot)]
    private void AddLane(RowChunks chunk, Span<double> sums)
    {
        Span<double> tags = stackalloc double[RowChunks.MostRows],
            responses = stackalloc double[RowChunks.MostRows];
        while (chunk.MoveNext())
        {
            ReadOnlySpan<double> weights = chunk.Weights,
                labels = layout.IsVector ? NoLabels : chunk.Labels,
                offsets = chunk.Offsets;
            int rows = 0,
                positives = 0;
            for (var i = 0; i < weights.Length; i++)
            {
                var counts = weights[i] > 0 ? 1 : 0;
                responses[i] = labels[i] - _responseShift;
                rows += counts;
                positives += counts & (labels[i] > 0 ? 1 : 0);
                if (classes == 0)
                    continue;
                var ofClass = sums.Slice(ClassesAt, 3 * classes)[(int)labels[i]..];
                ofClass[0] += weights[i];
                ofClass[classes] += counts;
                ofClass[2 * classes] += chunk.HeldOutWeights.IsEmpty ? 0 : chunk.HeldOutWeights[i];
            }
            sums[RowsAt] += rows;
            sums[PositivesAt] += positives;
            sums[WeightAt] += Vectors.Sum(weights);
            sums[HeldOutAt] += Vectors.Sum(chunk.HeldOutWeights);
            sums[OffsetsAt] += Vectors.Dot(offsets, weights);
            Vectors.AddScaled(-1, offsets, responses);
            AddMoments(weights, labels, tags, ref sums[LabelsAt], ref sums[SquaredLabelsAt]);
            AddMoments(weights, responses, tags, ref sums[ResponsesAt], ref sums[SquaredResponsesAt]);

            for (var i = 0; i < weights.Length; i++)
                tags[i] = SplitMix.UniformAt(seed, chunk.FirstRow + i);
            _outputs.Add(chunk, sums[ByOutput..]);
            RowMoments.AddColumns(chunk.Rows, weights, tags, _shifts.Span, sums[ByColumn..], sums[ByGroup..]);
        }
    }

    private static void AddMoments(
        ReadOnlySpan<double> weights,
        ReadOnlySpan<double> values,
        Span<double> scratch,
        ref double first,
        ref double second
    )
    {
        Vectors.Multiply(weights, values, scratch);
        first += Vectors.Sum(scratch[..weights.Length]);
        second += Vectors.Dot(scratch[..weights.Length], values);
    }

    [MethodImpl(Jit.Hot)]
    private bool SetColumns(ColumnStatistics statistics, ReadOnlySpan<double> sums)
    {
        var (isPrecise, weight) = (true, statistics.TotalWeight);
        var shifts = _shifts.Span;
        var share = 1 / weight;
        for (var j = 0; j < width; j++)
        {
            var moments = sums.Slice(4 * j, 4);
            var zeros = moments[1] > (1 - Rounding) * weight ? 0 : weight - moments[1];
            var mean = (moments[2] - zeros * shifts[j]) * share;
            var variance = (moments[3] + zeros * shifts[j] * shifts[j]) * share - mean * mean;
            statistics.Means[j] = shifts[j] + mean;
            statistics.Variances[j] = variance > 0 ? variance : 0;
            statistics.NonZeros[j] = (float)(moments[1] * share * statistics.Rows);
            statistics.Fingerprints[j] = moments[0];
            if (variance >= Cancelled * mean * mean)
                continue;

            shifts[j] = (float)statistics.Means[j];
            isPrecise = false;
        }
        return isPrecise;
    }
}
