using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>
/// What a working set needs of a sample's rows: the codes of its variables by column, and its lines by row, centered and scaled. A last
/// row of zeros serves as padding.
/// </summary>
internal sealed class SampleColumns : IDisposable
{
    private readonly Rented<byte> _codes;
    private readonly Rented<float> _lines;
    private readonly int[] _places;

    public SampleColumns(TermBasis basis, HessianSample sample)
    {
        var (problem, columns) = (sample.Set.Problem, sample.Set.DistinctColumns()[..^1]);
        (Lines, _places, Rows) = (
            columns.FindAll(column => basis.GridOf(column) is null),
            new int[basis.Book.Variables.Length],
            sample.Height
        );
        foreach (var column in columns)
        {
            if (basis.GridOf(column) is { } grid)
                _places[grid.Across.Variable] = _places[grid.Along.Variable] = 1;
        }
        for (var v = 0; v < _places.Length; v++)
        {
            if (_places[v] > 0)
                Variables.Add(v);
            _places[v] = Variables.Count - 1;
        }

        (_codes, _lines) = (
            problem.Resources.Arena.Zeros<byte>((Rows + 1L) * Variables.Count),
            problem.Resources.Arena.Zeros<float>((Rows + 1L) * Lines.Count)
        );
        var stored = new int[basis.Book.Width];
        for (var line = 0; line < Lines.Count && Lines[line] < stored.Length; line++)
            stored[Lines[line]] = line + 1;
        sample.Rows.Sweep(
            sample.Rows.Lanes(2.0 * Rows * (Variables.Count + Lines.Count), 0),
            1,
            chunks =>
            {
                while (chunks.MoveNext())
                    Add(basis, problem, chunks, stored);
            }
        );
    }

    /// <summary>The number of rows, without the last.</summary>
    public int Rows { get; }

    public List<int> Variables { get; } = [];

    /// <summary>The columns that are not terms of a grid, in rising order.</summary>
    public List<int> Lines { get; }

    /// <summary>A variable's place in <see cref="Variables"/>.</summary>
    public int PlaceOf(int variable) => _places[variable];

    public Span<byte> Codes(int place) => _codes.Span.Slice(place * (Rows + 1), Rows + 1);

    [MethodImpl(Jit.Inline)]
    public Span<float> LinesOf(int row) => _lines.Span.Slice(row * Lines.Count, Lines.Count);

    public void Dispose()
    {
        _codes.Dispose();
        _lines.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private void Add(TermBasis basis, Problem problem, RowChunks chunks, int[] stored)
    {
        using var chunk = new CodedChunk(chunks.Rows, basis.Book);
        var first = (int)chunks.FirstRow;
        for (var place = 0; place < Variables.Count; place++)
            chunk.Codes(Variables[place]).CopyTo(Codes(place)[first..]);

        Span<double> values = stackalloc double[chunks.Count];
        var lines = _lines.Span[(first * Lines.Count)..];
        for (var line = 0; line < Lines.Count; line++)
        {
            var column = Lines[line];
            if (column < stored.Length)
                values.Clear();
            else
                chunk.Line(basis.VariableOfLine(column), values);
            var (center, inverseScale, width) = (problem.Centers[column], problem.InverseScales[column], Lines.Count);
            for (var i = 0; i < values.Length; i++)
                lines[i * width + line] = (float)((values[i] - center) * inverseScale);
        }
        for (var i = 0; Lines.Count > 0 && Lines[0] < stored.Length && i < chunks.Count; i++)
        {
            var row = chunks.Rows.Row(i, out var columns);
            for (var at = 0; at < row.Length; at++)
            {
                if (stored[columns[at]] is > 0 and var line)
                    lines[i * Lines.Count + line - 1] = (float)(
                        (row[at] - problem.Centers[columns[at]]) * problem.InverseScales[columns[at]]
                    );
            }
        }
    }
}
