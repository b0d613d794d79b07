namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>One column of some rows: a value for every row, or else its non-zero values with their rows.</summary>
/// <param name="values">The values. A dense column has <paramref name="height"/> of them.</param>
/// <param name="rows">The row of each value, below <paramref name="height"/>, or null for a dense column.</param>
/// <param name="count">The number of values.</param>
/// <param name="height">The number of rows, padded to whole vectors.</param>
internal readonly unsafe struct Column(float* values, int* rows, int count, int height)
{
    public readonly float* Values = values;
    public readonly int* Rows = rows;
    public readonly int Count = count,
        Height = height;

    public bool IsDense => Rows == null;

    public int CountNonZeros() => IsDense ? Count - new ReadOnlySpan<int>(Values, Count).Count(0) : Count;
}
