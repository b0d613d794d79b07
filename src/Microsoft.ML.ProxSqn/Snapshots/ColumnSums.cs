using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>
/// Σ weightᵢ·coefficientᵢ·(xᵢ, 1) over a source's rows, followed by some extra sums. Each lane adds into sums of its own. But with
/// many classes on wide sparse rows those would dwarf the rows, so there the coefficients are kept, and then each thread sums a range of columns.
/// </summary>
internal sealed class ColumnSums
{
    /// <summary>Each range unpacks all rows, so more of them would gain little.</summary>
    private const int MostRanges = 8;

    /// <summary>Clearing a column's sums, and fetching them from memory, costs as much as adding so many values.</summary>
    private const double ColumnCost = 20;

    private readonly Problem _problem;
    private readonly RowSource _rows;
    private readonly LaneSums _sums;
    private readonly Rented<double>? _kept;
    private readonly int _extras;

    public ColumnSums(Problem problem, RowSource rows, int extras)
    {
        (_problem, _rows, _extras) = (problem, rows, extras);
        var isWide =
            problem is { Stride: > 1, Kind.Expansion: null }
            && rows.Policy.HasRandomAccess
            && rows.Totals.IsSparse
            && rows.Totals.Rows <= problem.Width;
        _kept = isWide ? problem.Resources.Arena.Array<double>((long)rows.Totals.Height * problem.Stride) : null;

        var length = (isWide ? problem.Stride : StoredLength + (problem.Kind.Expansion?.TallyLength(problem.Stride) ?? 0)) + extras;
        (_sums, Lanes) = (new LaneSums(problem.Resources, length), rows.Lanes(problem.PassCost(rows), 8L * length));
    }

    /// <summary>The number of lanes that suits the pass.</summary>
    public int Lanes { get; }

    /// <summary>The stored columns' and the biases' part of a lane's sums. An expansion's tally follows it.</summary>
    private int StoredLength => Simd.RoundUp((_rows.Width + 1) * _problem.Stride);

    /// <summary>Adds the rows to sums over all columns. The coefficients are overwritten with their weighted values.</summary>
    [MethodImpl(Jit.Hot)]
    public static void Add(in RowMatrix rows, ReadOnlySpan<double> weights, Span<double> coefficients, int stride, Span<double> sums)
    {
        Weigh(weights, coefficients, stride, coefficients);
        if (stride > 1)
        {
            ClassProducts.AddTransposed(rows, coefficients, stride, sums);
            return;
        }
        RowProducts.AddTransposed(rows, coefficients, sums);
        sums[rows.Width] += Vectors.Sum(coefficients[..rows.Count]);
    }

    public Span<double> Extras(int lane) => _sums[lane][^_extras..];

    /// <summary>Adds a chunk. The coefficients may be overwritten.</summary>
    [MethodImpl(Jit.Hot)]
    public void Add(RowChunks chunk, ReadOnlySpan<double> weights, Span<double> coefficients)
    {
        var (stride, lane) = (_problem.Stride, chunk.Lane);
        if (_kept is null)
        {
            Add(chunk.Rows, weights, coefficients, stride, _sums[lane]);
            _problem.Kind.Expansion?.Tally(chunk.Rows, coefficients, stride, _sums[lane][StoredLength..]);
            return;
        }

        var kept = _kept.Span[((int)chunk.FirstRow * stride)..];
        Weigh(weights, coefficients, stride, kept);
        for (var i = 0; i < chunk.Count; i++)
            Vectors.AddScaled(1, kept.Slice(i * stride, stride), _sums[lane]);
    }

    /// <summary>The sums over all rows of all ranks, as <see cref="Problem.Slope"/> takes them, and then the extras.</summary>
    public Rented<double> Total()
    {
        var total = _sums.Total(_rows.Cluster);
        if (_kept is null)
            return _problem.Kind.Expansion is { } expansion ? Expanded(total, expansion) : total;

        // A column is summed in the rows' order whatever its range, so the ranges may follow the threads.
        var (stride, nonZeros) = (_problem.Stride, _problem.Statistics.NonZeros);
        var all = _problem.Resources.Arena.Array<double>(_problem.GradientLength + _extras);
        _problem.Resources.ForRanges(
            Ranges.Balanced(
                _problem.Width,
                Math.Min(_problem.Resources.Threads, MostRanges),
                ColumnCost * _problem.Width + (double)_rows.Totals.SparseValues / _rows.Totals.Rows * _problem.Statistics.Rows,
                column => ColumnCost + nonZeros[column]
            ),
            (_, first, end) =>
            {
                all.Span[(first * stride)..(end * stride)].Clear();
                _rows.Sweep(
                    1,
                    1,
                    chunks =>
                    {
                        while (chunks.MoveNext())
                            ClassProducts.AddTransposed(
                                chunks.Rows,
                                first,
                                end,
                                _kept.Span[((int)chunks.FirstRow * stride)..],
                                stride,
                                all.Span
                            );
                    }
                );
            }
        );
        total.Span.CopyTo(all.Span[(_problem.Width * stride)..]);
        total.Dispose();
        _kept.Dispose();
        return all;
    }

    private Rented<double> Expanded(Rented<double> total, BasisExpansion expansion)
    {
        var (stride, stored) = (_problem.Stride, _rows.Width * _problem.Stride);
        var all = _problem.Resources.Arena.Array<double>(_problem.GradientLength + _extras);
        all.Span[(_problem.Width * stride)..].Clear();
        total.Span[..stored].CopyTo(all.Span);
        expansion.Expand(total.Span[StoredLength..], stride, all.Span);
        total.Span.Slice(stored, stride).CopyTo(all.Span[(_problem.Width * stride)..]);
        total.Span[^_extras..].CopyTo(all.Span[^_extras..]);
        total.Dispose();
        return all;
    }

    /// <summary>Multiplies each row's coefficients by its weight.</summary>
    [MethodImpl(Jit.Hot)]
    public static void Weigh(ReadOnlySpan<double> weights, ReadOnlySpan<double> coefficients, int stride, Span<double> result)
    {
        if (stride == 1)
            Vectors.Multiply(weights, coefficients, result);
        for (var i = 0; stride > 1 && i < weights.Length; i++)
            Vectors.Scale(weights[i], coefficients.Slice(i * stride, stride), result[(i * stride)..]);
    }
}
