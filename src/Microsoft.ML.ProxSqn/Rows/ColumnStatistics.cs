using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Weighted means and variances of the columns and the label, over the rows that are not held out.</summary>
internal sealed unsafe class ColumnStatistics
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

    // What the label less its offset is measured from.
    private double _responseShift;

    /// <param name="source">The rows.</param>
    /// <param name="classes">The number of classes to weigh, or 0 if labels are not class numbers.</param>
    public ColumnStatistics(RowSource source, int classes)
    {
        (Means, Variances, NonZeros, ClassShares) = (
            new double[source.Width],
            new double[source.Width],
            new float[source.Width],
            new double[classes]
        );
        Fingerprints = new double[source.Width];
        using var shifts = source.Resources.Arena.RentZeroed(8L * source.Width);

        // A variance is lost to cancellation when the mean dwarfs it. Measuring again from that mean recovers it,
        // and gives exactly zero for a constant column.
        do
        {
            Passes++;
        } while (Measure(source, shifts.Doubles) && Passes < 2);
    }

    public int Passes { get; }

    public long Rows { get; private set; }

    /// <summary>The rows whose label is above zero.</summary>
    public long PositiveRows { get; private set; }

    /// <summary>W = Σωᵢ</summary>
    public double TotalWeight { get; private set; }

    /// <summary>The weight of the held-out rows.</summary>
    public double HeldOutWeight { get; private set; }

    public double MeanLabel { get; private set; }

    public double MeanSquaredLabel { get; private set; }

    public double MeanOffset { get; private set; }

    /// <summary>The variance of the label less its offset.</summary>
    public double ResponseVariance { get; private set; }

    public double[] ClassShares { get; }

    public double[] Means { get; }

    public double[] Variances { get; }

    /// <summary>In how many rows each column is not zero, if all rows had the same weight.</summary>
    public float[] NonZeros { get; }

    /// <summary>Each column times one random vector, by which copies of a column can be told from other columns.</summary>
    public double[] Fingerprints { get; }

    /// <summary>Tells whether some column needs measuring again, from the shift that it now has.</summary>
    private bool Measure(RowSource source, double* shifts)
    {
        var byColumn = ClassesAt + Simd.RoundUp(ClassShares.Length);
        var byGroup = checked(byColumn + 4 * Simd.RoundUp(source.Width));
        var hasDense = source.Totals.DenseValues > 0;
        using var slab = source.Sum(
            hasDense ? checked(2 * byGroup - byColumn) : byGroup,
            1,
            (chunks, sums) =>
            {
                using var tags = source.Resources.Arena.Rent(8 * RowChunks.MostRows);
                while (chunks.MoveNext())
                {
                    AddRows(chunks, (ulong)(source.Cluster?.Rank ?? 0), tags.Doubles, sums);
                    RowMoments.AddColumns(chunks.Rows, chunks.Weights, tags.Doubles, shifts, sums + byColumn, sums + byGroup);
                }
            }
        );

        var totals = slab.Doubles;
        (Rows, PositiveRows, TotalWeight) = ((long)totals[RowsAt], (long)totals[PositivesAt], totals[WeightAt]);
        HeldOutWeight = totals[HeldOutAt];
        if (Rows == 0)
            return false;
        (MeanLabel, MeanSquaredLabel, MeanOffset) = (
            totals[LabelsAt] / TotalWeight,
            totals[SquaredLabelsAt] / TotalWeight,
            totals[OffsetsAt] / TotalWeight
        );
        for (var k = 0; k < ClassShares.Length; k++)
            ClassShares[k] = totals[ClassesAt + k] / TotalWeight;
        if (hasDense)
            RowMoments.Merge(totals + byGroup, totals + byColumn, source.Width);
        var response = totals[ResponsesAt] / TotalWeight;
        ResponseVariance = Math.Max(0, totals[SquaredResponsesAt] / TotalWeight - response * response);
        _responseShift += response;
        return SetColumns(totals + byColumn, shifts) || ResponseVariance < 1e-12 * response * response;
    }

    [MethodImpl(Jit.Hot)]
    private void AddRows(RowChunks chunk, ulong seed, double* tags, double* sums)
    {
        double* weights = chunk.Weights,
            labels = chunk.Labels;
        double squares = 0,
            responses = 0,
            squaredResponses = 0;
        int rows = 0,
            positives = 0;
        for (var i = 0; i < chunk.Count; i++)
        {
            var counts = weights[i] > 0 ? 1 : 0;
            tags[i] = SplitMix.UniformAt(seed, chunk.FirstRow + i);
            rows += counts;
            positives += counts & (labels[i] > 0 ? 1 : 0);
            squares += weights[i] * labels[i] * labels[i];
            var response = labels[i] - (chunk.Offsets == null ? 0 : chunk.Offsets[i]) - _responseShift;
            responses += weights[i] * response;
            squaredResponses += weights[i] * response * response;
            if (ClassShares.Length > 0)
                sums[ClassesAt + (int)labels[i]] += weights[i];
        }
        sums[RowsAt] += rows;
        sums[PositivesAt] += positives;
        sums[SquaredLabelsAt] += squares;
        sums[ResponsesAt] += responses;
        sums[SquaredResponsesAt] += squaredResponses;
        sums[WeightAt] += Vectors.Sum(weights, chunk.Count);
        sums[LabelsAt] += Vectors.Dot(weights, labels, chunk.Count);
        if (chunk.HeldOutWeights != null)
            sums[HeldOutAt] += Vectors.Sum(chunk.HeldOutWeights, chunk.Count);
        if (chunk.Offsets != null)
            sums[OffsetsAt] += Vectors.Dot(weights, chunk.Offsets, chunk.Count);
    }

    [MethodImpl(Jit.Hot)]
    private bool SetColumns(double* moments, double* shifts)
    {
        var again = false;
        var share = 1 / TotalWeight;
        for (var j = 0; j < Means.Length; j++, moments += 4)
        {
            var zeros = moments[1] > (1 - 1e-11) * TotalWeight ? 0 : TotalWeight - moments[1];
            var mean = (moments[2] - zeros * shifts[j]) * share;
            var variance = (moments[3] + zeros * shifts[j] * shifts[j]) * share - mean * mean;
            (Means[j], Variances[j], NonZeros[j]) = (shifts[j] + mean, variance > 0 ? variance : 0, (float)(moments[1] * share * Rows));
            Fingerprints[j] = moments[0];
            if (variance >= 1e-6 * mean * mean)
                continue;
            shifts[j] = (float)Means[j];
            again = true;
        }
        return again;
    }
}
