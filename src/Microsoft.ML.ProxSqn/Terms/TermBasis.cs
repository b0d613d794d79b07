using System.Buffers;
using Microsoft.ML.Trainers.ProxSqn.Binning;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>
/// The candidates of a model with shapes, as columns. After the coded row's own come the variables' lines, then each variable's steps, and
/// then each pair's corners. A pass adds the rows' slopes into one small table for each, from which the gradient of every term follows.
/// </summary>
internal sealed class TermBasis : BasisExpansion, IOwnHessians
{
    /// <summary>Nanoseconds for a row in each table and line, with its further outputs, and for a term's sum and screening.</summary>
    private const double PerTable = 2.5,
        PerOutput = 0.4,
        PerTerm = 4;

    private const int LateSet = 800;

    private readonly int[] _firstColumns;
    private readonly int _scratch;

    /// <param name="book">The variables.</param>
    /// <param name="stepCuts">The most cuts of a variable's steps, or 0 for the terms of a linear model alone.</param>
    /// <param name="pairs">The pairs of variables.</param>
    /// <param name="cornerCuts">The most cuts of a variable in a pair.</param>
    public TermBasis(Codebook book, int stepCuts, IReadOnlyList<(int First, int Second)> pairs, int cornerCuts)
    {
        (Book, Lines) = (book, [.. Enumerable.Range(0, book.Variables.Length).Where(v => book.Variables[v] is Ordinal { HasLine: true })]);
        List<Axis> axes = [new(0, 0, [Side.Always])];
        var (grids, coarse, width) = (new List<Grid>(), new Axis?[book.Variables.Length], book.Width + Lines.Length);
        for (var v = 0; v < book.Variables.Length; v++)
        {
            if ((Side[])[.. book.Variables[v].Plain, .. stepCuts > 0 ? book.Variables[v].Steps(stepCuts) : []] is { Length: > 0 } sides)
                AddGrid(AddAxis(v, sides), axes[0]);
        }
        foreach (var (first, second) in pairs)
            AddGrid(Coarse(first), Coarse(second));
        (Axes, Grids, Width, HasSteps) = ([.. axes], [.. grids], width, stepCuts > 0);
        (_firstColumns, _scratch) = (
            Array.ConvertAll(Grids, grid => grid.FirstColumn),
            Grids.Select(grid => grid.Scratch).DefaultIfEmpty().Max()
        );

        Axis Coarse(int v) => coarse[v] ??= AddAxis(v, book.Variables[v].CornerSides(cornerCuts));

        Axis AddAxis(int v, Side[] sides)
        {
            axes.Add(new Axis(axes.Count, v, sides));
            return axes[^1];
        }

        void AddGrid(Axis across, Axis along)
        {
            grids.Add(new Grid(across, along, width, Cells));
            (width, Cells) = checked((width + grids[^1].Terms, Cells + grids[^1].Cells));
        }
    }

    public Codebook Book { get; }

    /// <summary>The variables that have a line.</summary>
    public int[] Lines { get; }

    public bool HasSteps { get; }

    public Axis[] Axes { get; }

    public Grid[] Grids { get; }

    public int Cells { get; private set; }

    public override int Width { get; }

    public override double MostGrowth => 0.5;

    /// <summary>Neighboring terms differ in few rows, which a sample must meet to tell them apart.</summary>
    public double LeastRowsPerCoordinate => 30;

    /// <summary>The grid that a column is a term of, or null for a line.</summary>
    [MethodImpl(Jit.Hot)]
    public Grid? GridOf(int column)
    {
        var (first, end) = (-1, _firstColumns.Length);
        while (end - first > 1)
            (first, end) = _firstColumns[(first + end) >> 1] <= column ? ((first + end) >> 1, end) : (first, (first + end) >> 1);
        return first < 0 ? null : Grids[first];
    }

    public int VariableOfLine(int column) => Lines[column - Book.Width];

    /// <summary>The two sides whose product a column of a grid is.</summary>
    [MethodImpl(Jit.Inline)]
    public static (Side Across, Side Along) SidesOf(Grid grid, int column)
    {
        var (across, along) = Math.DivRem(column - grid.FirstColumn, grid.Along.Sides.Length);
        return (grid.Across.Sides[across], grid.Along.Sides[along]);
    }

    /// <summary>Whether a linear model would have the term too.</summary>
    [MethodImpl(Jit.Inline)]
    public bool IsPlain(Grid grid, Side side) =>
        !grid.IsPair && (side.Kind != SideKind.Cut || Book.Variables[grid.Across.Variable] is Ordinal { HasLine: false });

    public override double PassCost(long rows, int stride) =>
        rows * (Grids.Length + Lines.Length) * (PerTable + PerOutput * (stride - 1)) + PerTerm * (Width - Book.Width) * stride;

    public override ColumnStatistics Extend(ColumnStatistics stored, RowSource rows) => TermStatistics.Of(this, stored, rows);

    public override IExpandedMargins MarginsOf(List<Weight> weights, int stride, Arena arena) =>
        new TermMargins(this, weights, stride, arena);

    /// <summary>The cells, and then the lines.</summary>
    public override int TallyLength(int stride) => checked((Cells + Lines.Length) * stride);

    [MethodImpl(Jit.Hot)]
    public override void Tally(in RowMatrix rows, ReadOnlySpan<double> coefficients, int stride, Span<double> tally)
    {
        using var chunk = new CodedChunk(rows, Book, Axes.Length);
        coefficients = coefficients[..(rows.Count * stride)];
        tally = tally[..TallyLength(stride)];
        foreach (var axis in Axes)
            chunk.Locate(axis);
        for (var first = 0; first < Grids.Length; first += Histograms.Together)
            Histograms.Add(
                chunk.CellsIn(Grids.AsSpan(first, Math.Min(Histograms.Together, Grids.Length - first))),
                chunk.Height,
                coefficients,
                stride,
                tally
            );

        Span<double> values = stackalloc double[rows.Count];
        for (var line = 0; line < Lines.Length; line++)
        {
            chunk.Line(Lines[line], values);
            var sums = tally.Slice((Cells + line) * stride, stride);
            if (stride == 1)
                sums[0] += Vectors.Dot(values, coefficients);
            for (var i = 0; stride > 1 && i < values.Length; i++)
                Vectors.AddScaled(values[i], coefficients.Slice(i * stride, stride), sums);
        }
    }

    public override void Expand(ReadOnlySpan<double> tally, int stride, Span<double> sums)
    {
        tally.Slice(Cells * stride, Lines.Length * stride).CopyTo(sums[(Book.Width * stride)..]);
        var scratch = ArrayPool<double>.Shared.Rent(_scratch * stride);
        foreach (var grid in Grids)
            grid.SumTerms(tally, stride, scratch, sums[(grid.FirstColumn * stride)..]);
        ArrayPool<double>.Shared.Return(scratch);
    }

    [MethodImpl(Jit.Hot)]
    public override int NeighborsOf(int column, Span<int> neighbors)
    {
        if (GridOf(column) is not { } grid)
            return 0;
        var (length, count) = (grid.Along.Sides.Length, 0);
        var (across, along) = Math.DivRem(column - grid.FirstColumn, length);
        int left = grid.Along.AdjoinsNext(along - 1) ? -1 : 0,
            right = grid.Along.AdjoinsNext(along) ? 1 : 0;
        for (int down = grid.Across.AdjoinsNext(across - 1) ? -1 : 0, last = grid.Across.AdjoinsNext(across) ? 1 : 0; down <= last; down++)
        {
            for (var aside = left; aside <= right; aside++)
            {
                if (down != 0 || aside != 0)
                    neighbors[count++] = column + down * length + aside;
            }
        }
        return count;
    }

    /// <summary>A sample outlasts many working sets, so it is sized for those at the end of a path.</summary>
    public double RowCost(int size) => BitHessian.RowCost(Math.Max(size, Math.Min(Width, LateSet)));

    public Hessian Build(HessianSample sample, HessianCosts costs, InnerSolver solver, Hessian? last) =>
        solver == InnerSolver.ActiveSet && costs is { FitsMatrix: true, IsPrecise: false } && BitHessian.Suits(this, sample)
            ? BitHessian.Of(this, sample, last as BitHessian)
            : new WrittenOutHessian(this, sample, costs, solver);
}
