using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Binning;

/// <summary>Reads stored rows as coded ones. They keep their order, labels, weights, offsets and folds.</summary>
internal sealed class RowEncoder : IBlockReader
{
    private readonly RowSource _rows;
    private readonly Codebook _book;

    // For each stored column: the column that it goes to or else −1, and its code there if it is a level.
    private readonly (int Column, int Code)[] _targets;

    // The coded row of a row of zeros.
    private readonly float[] _zeros;

    public RowEncoder(RowSource rows, Codebook book)
    {
        (_rows, _book, _targets, _zeros) = (rows, book, new (int, int)[rows.Width], new float[book.Bytes]);
        Array.Fill(_targets, (-1, 0));
        for (var line = 0; line < book.Lines.Length; line++)
            _targets[rows.Columns.ColumnOf(book.Lines[line])] = (book.Bytes + line, 0);
        for (var v = 0; v < book.Variables.Length; v++)
        {
            if (book.Variables[v] is Ordinal ordinal)
            {
                _targets[rows.Columns.ColumnOf(ordinal.Slot)] = (v, 0);
                Put(v, 0, _zeros);
            }
            for (var level = 0; book.Variables[v] is Category category && level < category.Slots.Length; level++)
                _targets[rows.Columns.ColumnOf(category.Slots[level])] = (v, level + 1);
        }
    }

    public int Width => _book.Width;

    public long Read(Action<RowBlock> sink)
    {
        var (values, columns, buckets, met) = (new float[Width], new int[Width], new ushort[RowBuffer.MostRows], 0L);
        for (var j = 0; j < Width; j++)
            columns[j] = j;
        RowBuffer? buffer = null;
        try
        {
            _rows.Sweep(
                1,
                1,
                chunks =>
                {
                    for (; chunks.MoveNext(); met += chunks.Count)
                    {
                        buffer ??= new RowBuffer(
                            _rows.Resources.Arena,
                            Width,
                            chunks.Parts & (BlockParts.Weights | BlockParts.Offsets | BlockParts.Folds)
                        );
                        for (var i = 0; i < chunks.Count; i++)
                        {
                            Add(chunks, i, values, columns, buffer, buckets);
                            if (buffer.IsFull)
                                Flush();
                        }
                    }
                }
            );
            Flush();
            return met;
        }
        finally
        {
            buffer?.Dispose();
        }

        void Flush()
        {
            if (buffer?.Pack() is not { } block)
                return;
            buckets.AsSpan(0, block.Buckets.Length).CopyTo(block.Buckets);
            sink(block);
        }
    }

    [MethodImpl(Jit.Hot)]
    private unsafe void Add(RowChunks chunk, int row, float[] coded, int[] codedColumns, RowBuffer buffer, ushort[] buckets)
    {
        _zeros.CopyTo(coded, 0);
        var length = _book.Bytes;
        var values = chunk.Rows.Row(row, out var columns);
        for (var at = 0; at < values.Length; at++)
        {
            var (value, (column, code)) = (values[at], _targets[columns[at]]);
            if (value == 0 || column < 0)
                continue;
            if (column < _book.Bytes && code == 0)
                Put(column, value, coded);
            else if (value != RowBuffer.Missing && code > 0)
                coded[column] = code;
            else if (value != RowBuffer.Missing)
                (coded[length], codedColumns[length++]) = (value, column);
        }

        fixed (float* first = coded)
        fixed (int* firstColumn = codedColumns)
            buffer.Add(first, firstColumn, length, chunk.Labels[row], chunk.Weights[row], chunk.Offsets.IsEmpty ? 0 : chunk.Offsets[row]);
        if (chunk.Buckets.IsEmpty)
            return;
        buffer.SetKey(chunk.Keys[row]);
        buckets[buffer.Count - 1] = chunk.Buckets[row];
    }

    [MethodImpl(Jit.Inline)]
    private void Put(int variable, float value, float[] coded)
    {
        (coded[variable], var fraction) = ((Ordinal)_book.Variables[variable]).Encode(value);
        if (_book.FractionColumns[variable] is >= 0 and var column)
            coded[column] = fraction;
    }
}
