using System.Buffers;
using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>A few coded rows, turned so that each column's bytes lie together.</summary>
internal readonly ref struct CodedChunk
{
    private readonly Codebook _book;
    private readonly byte[] _bytes;
    private readonly int[] _cells;

    /// <summary>It has room for the cells of so many axes.</summary>
    [MethodImpl(Jit.Hot)]
    public CodedChunk(in RowMatrix rows, Codebook book, int axes = 0)
    {
        (_book, Count, Height) = (book, rows.Count, Simd.RoundUp(rows.Count));
        (_bytes, _cells) = (
            ArrayPool<byte>.Shared.Rent((book.Bytes + 1) * Height),
            ArrayPool<int>.Shared.Rent((axes + Histograms.Together) * Height)
        );
        var bytes = _bytes.AsSpan(0, (book.Bytes + 1) * Height);
        bytes.Clear();
        for (int i = 0, coded = book.Bytes, height = Height; i < rows.Count; i++)
        {
            var values = rows.Row(i, out var columns);
            for (var at = 0; at < columns.Length && columns[at] < coded; at++)
                bytes[columns[at] * height + i] = (byte)BitConverter.SingleToInt32Bits(values[at] + (1 << 23));
        }
    }

    public int Count { get; }

    /// <summary>The number of rows, padded to whole vectors.</summary>
    public int Height { get; }

    public ReadOnlySpan<byte> Codes(int variable) => _bytes.AsSpan(variable * Height, Count);

    /// <summary>Each row's value of a variable's line.</summary>
    [MethodImpl(Jit.Hot)]
    public void Line(int variable, Span<double> values)
    {
        var (ordinal, column) = ((Ordinal)_book.Variables[variable], _book.FractionColumns[variable]);
        ReadOnlySpan<byte> codes = Codes(variable),
            fractions = Codes(column < 0 ? _book.Bytes : column);
        var (starts, rises) = (ordinal.Starts, ordinal.Rises);
        for (var i = 0; i < codes.Length; i++)
            values[i] = starts[codes[i]] + fractions[i] * rises[codes[i]];
    }

    /// <summary>Finds each row's cell on an axis.</summary>
    [MethodImpl(Jit.Hot)]
    public void Locate(Axis axis)
    {
        var (cellOf, cells) = (axis.CellOf, _cells);
        var codes = _bytes.AsSpan(axis.Variable * Height, Height);
        for (int i = 0, start = (Histograms.Together + axis.Number) * Height; i < codes.Length; i++)
            cells[start + i] = cellOf[codes[i]];
    }

    /// <summary>Each row's cell in up to four grids, whose axes have been located and whose tables begin at these places.</summary>
    [MethodImpl(Jit.Hot)]
    public ReadOnlySpan<int> CellsIn(ReadOnlySpan<Grid> grids)
    {
        for (var g = 0; g < grids.Length; g++)
            Histograms.Number(
                On(grids[g].Across),
                On(grids[g].Along),
                grids[g].Along.Cells,
                grids[g].FirstCell,
                _cells.AsSpan(g * Height, Height)
            );
        return _cells.AsSpan(0, grids.Length * Height);
    }

    public void Dispose()
    {
        ArrayPool<byte>.Shared.Return(_bytes);
        ArrayPool<int>.Shared.Return(_cells);
    }

    [MethodImpl(Jit.Inline)]
    private ReadOnlySpan<int> On(Axis axis) => _cells.AsSpan((Histograms.Together + axis.Number) * Height, Height);
}
