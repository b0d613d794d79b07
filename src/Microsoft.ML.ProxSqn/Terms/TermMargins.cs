using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>A model's terms, added up into one table for each grid that has any, and its lines.</summary>
internal sealed class TermMargins : IExpandedMargins
{
    private readonly TermBasis _basis;
    private readonly int _stride;
    private readonly List<Weight> _lines = [];
    private readonly Grid[] _grids;
    private readonly List<Axis> _axes = [];
    private readonly Rented<double> _tables;

    /// <param name="basis">The terms.</param>
    /// <param name="weights">By rising column.</param>
    /// <param name="stride">The entries for each row.</param>
    /// <param name="arena">Where the tables come from.</param>
    [MethodImpl(Jit.Hot)]
    public TermMargins(TermBasis basis, List<Weight> weights, int stride, Arena arena)
    {
        (_basis, _stride, _tables) = (basis, stride, arena.Zeros<double>((long)basis.Cells * stride));
        var (grids, isUsed) = (new List<Grid>(), new bool[basis.Axes.Length]);
        foreach (var weight in weights)
        {
            if (basis.GridOf(weight.Column) is not { } grid)
            {
                _lines.Add(weight);
                continue;
            }
            if (grids.Count == 0 || !ReferenceEquals(grids[^1], grid))
                grids.Add(grid);
            grid.Mark(weight, stride, _tables.Span[(grid.FirstCell * stride)..]);
            isUsed[grid.Across.Number] = isUsed[grid.Along.Number] = true;
        }
        foreach (var grid in _grids = [.. grids])
            grid.Accumulate(stride, _tables.Span[(grid.FirstCell * stride)..]);
        foreach (var axis in basis.Axes)
        {
            if (isUsed[axis.Number])
                _axes.Add(axis);
        }
    }

    [MethodImpl(Jit.Hot)]
    public void Add(in RowMatrix rows, Span<double> margins)
    {
        using var chunk = new CodedChunk(rows, _basis.Book, _basis.Axes.Length);
        margins = margins[..(rows.Count * _stride)];
        foreach (var axis in _axes)
            chunk.Locate(axis);
        for (var first = 0; first < _grids.Length; first += Histograms.Together)
            Histograms.Gather(
                chunk.CellsIn(_grids.AsSpan(first, Math.Min(Histograms.Together, _grids.Length - first))),
                chunk.Height,
                _tables.Span,
                _stride,
                margins
            );

        Span<double> values = stackalloc double[rows.Count];
        var last = -1;
        foreach (var (column, output, weight) in _lines)
        {
            if (column != last)
                chunk.Line(_basis.VariableOfLine(last = column), values);
            for (var i = 0; i < values.Length; i++)
                margins[i * _stride + output] += weight * values[i];
        }
    }

    public void Dispose() => _tables.Dispose();
}
