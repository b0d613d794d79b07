namespace Microsoft.ML.Trainers.ProxSqn.Kernels;

/// <summary>
/// A few rows as the kernels see them: row-major floats, or compressed sparse rows with rising indices.
/// One vector past the last value must be readable.
/// </summary>
internal unsafe struct RowMatrix
{
    public int Count;
    public int Width;
    public float* Values;

    /// <summary>Each value's column. For dense rows, the numbers 0 to <see cref="Width"/> − 1, shared by all of them.</summary>
    public int* Indices;

    /// <summary>Where each sparse row starts in <see cref="Values"/>, and where the last one ends. Null for dense rows.</summary>
    public int* Starts;

    public readonly bool IsDense => Starts == null;

    /// <summary>A row's number of values.</summary>
    [MethodImpl(Jit.Inline)]
    public readonly int LengthOf(int row) => IsDense ? Width : new ReadOnlySpan<int>(Starts, Count + 1)[row + 1] - Starts[row];

    /// <summary>One row's values in either layout, and their columns.</summary>
    [MethodImpl(Jit.Inline)]
    public readonly ReadOnlySpan<float> Row(int row, out ReadOnlySpan<int> columns)
    {
        ArgumentOutOfRangeException.ThrowIfGreaterThanOrEqual((uint)row, (uint)Count);
        var length = Row(row, out var values, out var indices);
        columns = new ReadOnlySpan<int>(indices, length);
        return new ReadOnlySpan<float>(values, length);
    }

    /// <summary>One row in either layout, and its number of values.</summary>
    [MethodImpl(Jit.Inline)]
    public readonly int Row(int row, out float* values, out int* indices)
    {
        if (IsDense)
        {
            values = Values + (nint)row * Width;
            indices = Indices;
            return Width;
        }
        values = Values + Starts[row];
        indices = Indices + Starts[row];
        return Starts[row + 1] - Starts[row];
    }
}
