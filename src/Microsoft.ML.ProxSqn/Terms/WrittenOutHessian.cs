using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>
/// A Hessian of the sample's rows with the working set's terms written out as ordinary columns. It serves where bit sets do not: beside
/// many sparse lines, for a set too large for a matrix, and where nothing may be rounded.
/// </summary>
internal sealed class WrittenOutHessian : Hessian
{
    private readonly RowSource _rows;
    private readonly HessianSample _sample;
    private readonly Hessian _inner;

    public WrittenOutHessian(TermBasis basis, HessianSample sample, HessianCosts costs, InnerSolver solver)
    {
        var (set, problem) = (sample.Set, sample.Set.Problem);
        var columns = set.DistinctColumns()[..^1];
        _rows = WriteOut(basis, sample.Rows, columns);
        var statistics = problem.Statistics.WithWidth(_rows.Width);
        for (var j = 0; j < columns.Count; j++)
            statistics.Set(j, problem.Statistics, columns[j]);

        var written = new Problem(
            _rows,
            new ProblemKind(problem.Loss, problem.Kind.FitBias, Standardize: true, FeatureLimits.None),
            problem.Work,
            statistics
        );
        var coordinates = Enumerable
            .Range(0, set.Count - problem.Loss.Outputs)
            .Select(i => written.Layout.Coordinate(columns.BinarySearch(set.Columns[i]), set.Outputs[i]));
        _sample = new HessianSample(sample, new WorkingSet(written, [.. coordinates], new Penalty(written.Penalties, 1, 0)), _rows);
        _inner = new HessianCosts(_sample.Set, costs.IsPrecise, costs.Products).Build(_sample, solver);
    }

    public override double[] Diagonal => _inner.Diagonal;

    public override double[]? WithBias => _inner.WithBias;

    public override double Rounding => _inner.Rounding;

    public override double Precision => _inner.Precision;

    public override double ColumnCost => _inner.ColumnCost;

    /// <summary>The same rows, with these columns of the basis, in rising order, as their only ones.</summary>
    public static RowSource WriteOut(TermBasis basis, RowSource rows, List<int> columns)
    {
        var (blocks, width, places) = (new MemoryBlocks(rows.Resources), Math.Max(1, columns.Count), new int[basis.Book.Width]);
        var stored = columns.FindAll(column => column < places.Length).Count;
        for (var j = 0; j < stored; j++)
            places[columns[j]] = j + 1;
        var (values, indices, terms) = (new float[width], new int[width], new double[(columns.Count - stored) * RowChunks.MostRows]);
        using var buffer = new RowBuffer(rows.Resources.Arena, width, BlockParts.Weights);
        rows.Sweep(
            1,
            1,
            chunks =>
            {
                while (chunks.MoveNext())
                {
                    using var chunk = new CodedChunk(chunks.Rows, basis.Book);
                    for (var j = stored; j < columns.Count; j++)
                        Evaluate(basis, chunk, columns[j], terms.AsSpan((j - stored) * chunks.Count, chunks.Count));
                    for (var i = 0; i < chunks.Count; i++)
                    {
                        Add(chunks, i, places, stored..columns.Count, terms, values, indices, buffer);
                        if (buffer.IsFull)
                            blocks.Add(buffer.Pack()!);
                    }
                }
            }
        );
        if (buffer.Pack() is { } last)
            blocks.Add(last);
        return new RowSource(rows.Resources, blocks, blocks.Totals, new ColumnMap(width));
    }

    public override int Hits(int i) => _inner.Hits(i);

    public override void Multiply(double[] direction, double[] product, bool[]? wanted = null) =>
        _inner.Multiply(direction, product, wanted);

    public override HessianProduct NewProduct() => _inner.NewProduct();

    public override void Dispose()
    {
        _inner.Dispose();
        _sample.Dispose();
        _rows.Dispose();
    }

    [MethodImpl(Jit.Hot)]
    private static void Evaluate(TermBasis basis, in CodedChunk chunk, int column, Span<double> values)
    {
        if (basis.GridOf(column) is not { } grid)
        {
            chunk.Line(basis.VariableOfLine(column), values);
            return;
        }
        var (one, other) = TermBasis.SidesOf(grid, column);
        ReadOnlySpan<byte> across = chunk.Codes(grid.Across.Variable),
            along = chunk.Codes(grid.Along.Variable);
        for (var i = 0; i < values.Length; i++)
            values[i] = Unsafe.BitCast<bool, byte>(one.Holds(across[i]) & other.Holds(along[i]));
    }

    [MethodImpl(Jit.Hot)]
    private static unsafe void Add(
        RowChunks chunk,
        int row,
        int[] places,
        Range expanded,
        double[] terms,
        float[] values,
        int[] indices,
        RowBuffer buffer
    )
    {
        var length = 0;
        var stored = chunk.Rows.Row(row, out var columns);
        for (var at = 0; at < stored.Length; at++)
        {
            if (places[columns[at]] is > 0 and var place)
                (values[length], indices[length++]) = (stored[at], place - 1);
        }
        for (int j = expanded.Start.Value, at = row; j < expanded.End.Value; j++, at += chunk.Count)
        {
            (values[length], indices[length]) = ((float)Math.Clamp(terms[at], float.MinValue, float.MaxValue), j);
            length += Unsafe.BitCast<bool, byte>(terms[at] != 0);
        }
        fixed (float* first = values)
        fixed (int* firstIndex = indices)
            buffer.Add(first, firstIndex, length, chunk.Labels[row], chunk.Weights[row], 0);
    }
}
