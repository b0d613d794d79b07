using System.Runtime.InteropServices;
using Microsoft.ML.Trainers.ProxSqn.Clusters;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Flaws;

/// <summary>A column that is a linear function of earlier ones, up to rounding.</summary>
/// <param name="Column">The column.</param>
/// <param name="Parts">The others, each with its factor.</param>
/// <param name="Rounding">The root mean square of what they leave unexplained.</param>
internal sealed record DerivedColumn(int Column, (int Column, double Factor)[] Parts, double Rounding);

/// <summary>
/// Finds derived columns by Gram-Schmidt on a sample of the rows. Indicators are left out, as every full one-hot column adds up to 1.
/// </summary>
internal sealed class DerivedColumns
{
    /// <summary>The work grows with the cube of the columns, so more than this are not compared.</summary>
    private const int MostColumns = 300;

    /// <summary>The rows that a relation must hold on beyond those that could be fitted anyway: in a sample, and at least.</summary>
    private const int SpareRows = 200,
        LeastSpareRows = 10;

    /// <summary>What a few operations on floats, or seven digits in a file, leave uncertain, as a share of a value.</summary>
    private const double Rounding = 1e-6;

    /// <summary>Less than this share of a column's deviation is no part of it.</summary>
    private const double Negligible = 1e-3;

    private readonly Cluster? _cluster;
    private readonly int[] _columns;
    private readonly List<float>[] _lanes;
    private readonly double _chance;
    private readonly ulong _seed;

    [MethodImpl(Jit.Hot)]
    public DerivedColumns(Problem problem, RowSource rows, int lanes, ulong seed)
    {
        var columns = new List<int>();
        for (var j = 0; j < problem.Width && columns.Count <= MostColumns; j++)
        {
            if (
                problem.IsMostlyPresent(j)
                && !problem.Penalties.IsConstant(j)
                && problem.Penalties.LimitsOf(j) is var limits
                && limits.Lower < limits.Upper
            )
                columns.Add(j);
        }

        (_cluster, _seed, _lanes) = (rows.Cluster, SplitMix.At(seed, rows.Cluster?.Rank ?? 0), new List<float>[lanes]);
        _columns = columns.Count <= MostColumns ? [.. columns] : [];
        _chance = _columns.Length > 1 ? (double)(_columns.Length + SpareRows) / rows.Totals.Rows : 0;
        for (var lane = 0; lane < lanes; lane++)
            _lanes[lane] = [];
    }

    [MethodImpl(Jit.Hot)]
    public void Add(RowChunks chunk)
    {
        for (var i = 0; i < chunk.Count && _chance > 0; i++)
        {
            if (SplitMix.UniformAt(_seed, chunk.FirstRow + i) >= _chance)
                continue;
            var values = chunk.Rows.Row(i, out var indices);
            foreach (var column in _columns)
                _lanes[chunk.Lane].Add(indices.BinarySearch(column) is >= 0 and var at ? values[at] : 0);
        }
    }

    public List<DerivedColumn> Find()
    {
        var sample = new List<float>();
        foreach (var lane in _lanes)
            sample.AddRange(lane);
        if (_cluster is not null)
            sample =
            [
                .. _cluster
                    .Share(MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(sample)))
                    .SelectMany(bytes => MemoryMarshal.Cast<byte, float>(bytes).ToArray()),
            ];

        var (found, basis) = (new List<DerivedColumn>(), new List<Direction>());
        var rows = sample.Count / Math.Max(1, _columns.Length);
        for (var at = 0; at < _columns.Length && rows > _columns.Length + LeastSpareRows; at++)
        {
            if (Centered(sample, at) is not { } own)
                continue;
            var direction = Orthogonalize(own, basis);
            if (PartsOf(direction, basis) is { Length: > 0 } parts)
                found.Add(new DerivedColumn(_columns[at], parts, direction.Length / Math.Sqrt(rows)));
            else if (direction.Length > 0)
                basis.Add(direction);
        }

        return found;
    }

    /// <summary>Takes the earlier directions out of a column.</summary>
    private static Direction Orthogonalize(Direction column, List<Direction> basis)
    {
        var shares = new double[basis.Count];
        for (var k = 0; k < shares.Length; k++)
        {
            shares[k] = Vectors.Dot(column.Values, basis[k].Values) / (basis[k].Length * basis[k].Length);
            Vectors.AddScaled(-shares[k], basis[k].Values, column.Values);
        }

        return column with
        {
            Length = Math.Sqrt(Vectors.Dot(column.Values, column.Values)),
            Shares = shares,
        };
    }

    /// <summary>The columns that leave nothing of this one but their rounding, if any do.</summary>
    private static (int Column, double Factor)[] PartsOf(Direction column, List<Direction> basis)
    {
        if (column.Length > Negligible * column.Spread)
            return [];
        var (weights, size) = ((double[])column.Shares.Clone(), column.Size);
        for (var k = weights.Length - 1; k >= 0; k--)
        {
            Vectors.AddScaled(-weights[k], basis[k].Shares, weights);
            size += Math.Abs(weights[k]) * basis[k].Size;
        }

        return column.Length > Rounding * size
            ? []
            :
            [
                .. basis
                    .Where((part, k) => Math.Abs(weights[k]) * part.Spread > Negligible * column.Spread)
                    .Select(part => (part.Column, weights[basis.IndexOf(part)])),
            ];
    }

    /// <summary>A column of the sample less its mean, or null if it has no more than two values.</summary>
    [MethodImpl(Jit.Hot)]
    private Direction? Centered(List<float> sample, int at)
    {
        var values = new double[sample.Count / _columns.Length];
        double lowest = double.MaxValue,
            highest = double.MinValue;
        for (var row = 0; row < values.Length; row++)
        {
            var value = values[row] = sample[row * _columns.Length + at];
            (lowest, highest) = (Math.Min(lowest, value), Math.Max(highest, value));
        }

        var (mean, size, hasThird) = (Vectors.Sum(values) / values.Length, Math.Sqrt(Vectors.Dot(values, values)), false);
        foreach (ref var value in values.AsSpan())
        {
            hasThird |= value > lowest && value < highest;
            value -= mean;
        }

        return hasThird ? new Direction(_columns[at], values, size, Math.Sqrt(Vectors.Dot(values, values))) : null;
    }

    /// <param name="Column">The column.</param>
    /// <param name="Values">What is left of it.</param>
    /// <param name="Size">Its length as it is stored.</param>
    /// <param name="Spread">Its length about its mean.</param>
    private sealed record Direction(int Column, double[] Values, double Size, double Spread)
    {
        /// <summary>The length of what is left.</summary>
        public double Length { get; init; }

        /// <summary>How much of each earlier direction was taken out.</summary>
        public double[] Shares { get; init; } = [];
    }
}
