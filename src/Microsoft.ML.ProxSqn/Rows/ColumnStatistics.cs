namespace Microsoft.ML.Trainers.ProxSqn.Rows;

/// <summary>Weighted means and variances of the columns and the label, over the rows that are not held out.</summary>
internal sealed class ColumnStatistics
{
    public ColumnStatistics(int width, int classes) =>
        (Means, Variances, NonZeros, Fingerprints, ClassShares) = (
            new double[width + 1],
            new double[width],
            new float[width],
            new double[width],
            new double[classes]
        );

    public long Rows { get; init; }

    /// <summary>The rows whose label is above zero.</summary>
    public long PositiveRows { get; init; }

    /// <summary>W = Σωᵢ</summary>
    public double TotalWeight { get; init; }

    /// <summary>The weight of the held-out rows.</summary>
    public double HeldOutWeight { get; init; }

    public double MeanLabel { get; init; }

    public double MeanSquaredLabel { get; init; }

    public double MeanOffset { get; init; }

    /// <summary>The variance of the label less its offset.</summary>
    public double ResponseVariance { get; init; }

    public double[] ClassShares { get; }

    /// <summary>The number of rows of each class.</summary>
    public double[] ClassRows { get; init; } = [];

    /// <summary>The weight of each class's held-out rows.</summary>
    public double[] HeldOutByClass { get; init; } = [];

    /// <summary>With a 0 for the bias at the end, so that they can serve as centers.</summary>
    public double[] Means { get; private set; }

    public double[] Variances { get; private set; }

    /// <summary>In how many rows each column is not zero, if all rows had the same weight.</summary>
    public float[] NonZeros { get; private set; }

    /// <summary>Each column times one random vector, by which copies of a column can be told from other columns.</summary>
    public double[] Fingerprints { get; private set; }

    /// <summary>The same rows' statistics for other columns, which are all constant until they are filled in.</summary>
    public ColumnStatistics WithWidth(int width)
    {
        var other = (ColumnStatistics)MemberwiseClone();
        (other.Means, other.Variances, other.NonZeros, other.Fingerprints) = (
            new double[width + 1],
            new double[width],
            new float[width],
            new double[width]
        );
        return other;
    }

    public void Set(int column, ColumnStatistics from, int theirs) =>
        (Means[column], Variances[column], NonZeros[column], Fingerprints[column]) = (
            from.Means[theirs],
            from.Variances[theirs],
            from.NonZeros[theirs],
            from.Fingerprints[theirs]
        );
}
