using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>
/// The terms that are a side of one axis times a side of another, and the table of cells that tells them apart. A variable's own terms have
/// a second axis whose one side always holds.
/// </summary>
/// <param name="Across">The first axis.</param>
/// <param name="Along">The second, whose sides and cells lie next to each other.</param>
/// <param name="FirstColumn">The column of its first term.</param>
/// <param name="FirstCell">The place of its table among all cells.</param>
internal sealed record Grid(Axis Across, Axis Along, int FirstColumn, int FirstCell)
{
    public bool IsPair => Along.Number > 0;

    public int Terms => Across.Sides.Length * Along.Sides.Length;

    public int Cells => Across.Cells * Along.Cells;

    /// <summary>The room that <see cref="SumTerms"/> needs for each output.</summary>
    public int Scratch => (2 * Across.Cells + 1) * Along.Sides.Length + Along.Cells + 1;

    /// <summary>From the sums in all cells, those of its terms.</summary>
    [MethodImpl(Jit.Hot)]
    public void SumTerms(ReadOnlySpan<double> cells, int stride, Span<double> scratch, Span<double> terms)
    {
        var table = cells.Slice(FirstCell * stride, Cells * stride);
        var length = Along.Sides.Length * stride;
        Span<double> half = scratch[..(Across.Cells * length)],
            rest = scratch[half.Length..];
        for (var cell = 0; IsPair && cell < Across.Cells; cell++)
            Along.SumSides(table[(cell * Along.Cells * stride)..], stride, rest, half[(cell * length)..]);
        Across.SumSides(IsPair ? half : table, length, rest, terms);
    }

    /// <summary>Notes a term's weight in a table of differences.</summary>
    [MethodImpl(Jit.Hot)]
    public void Mark(in Weight weight, int stride, Span<double> table)
    {
        var (across, along) = Math.DivRem(weight.Column - FirstColumn, Along.Sides.Length);
        var others = Along.Edges(along, stackalloc (int, int)[3]);
        foreach (var (cell, change) in Across.Edges(across, stackalloc (int, int)[3]))
        {
            foreach (var (other, otherChange) in others)
                table[(cell * Along.Cells + other) * stride + weight.Output] += change * otherChange * weight.Value;
        }
    }

    /// <summary>Turns a table of differences into one of values.</summary>
    [MethodImpl(Jit.Hot)]
    public void Accumulate(int stride, Span<double> table)
    {
        var length = Along.Cells * stride;
        for (var start = 0; start < Cells * stride; start += length)
        {
            for (var at = start + stride; at < start + length; at++)
                table[at] += table[at - stride];
        }
        for (var at = length; at < Cells * stride; at++)
            table[at] += table[at - length];
    }
}
