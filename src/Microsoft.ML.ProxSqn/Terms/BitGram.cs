using System.Numerics;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Threading;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>A coordinate's part in a <see cref="BitGram"/>.</summary>
/// <param name="Column">Its column.</param>
/// <param name="Place">Its row of the matrix.</param>
/// <param name="Sign">What its column is multiplied by.</param>
internal readonly record struct Member(int Column, int Place, int Sign);

/// <summary>
/// Σ w·vvᵀ over a sample's rows, where v is some of a row's columns. A step or corner is a set of rows, so the entry of two is the weight of the
/// rows that they share. A term that holds for most rows is kept as its complement, and the bias is the complement of nothing.
/// </summary>
internal sealed class BitGram : IDisposable
{
    /// <summary>So many sets stay in the first-level cache while the others pass by.</summary>
    private const int Tile = 16;

    /// <summary>Nanoseconds for a row of two sets.</summary>
    public const double PerRowAndEntry = 0.003;

    private readonly Resources _resources;
    private readonly RoundedWeights _weights;
    private readonly SampleColumns _columns;
    private readonly List<Member> _terms = [],
        _lines = [];
    private readonly Rented<byte> _bits;
    private readonly int _bytes;

    // A term is scale·(bit − center). Its sum is the weight of its rows, and the last sum that of all rows.
    private readonly double[] _scales,
        _centers,
        _sums;

    /// <param name="basis">The terms.</param>
    /// <param name="problem">Their centers and scales.</param>
    /// <param name="columns">The sample.</param>
    /// <param name="weights">w</param>
    /// <param name="members">v, by rising place.</param>
    public BitGram(TermBasis basis, Problem problem, SampleColumns columns, RoundedWeights weights, List<Member> members)
    {
        (_resources, _weights, _columns, _bytes) = (problem.Resources, weights, columns, weights.Height / 8);
        foreach (var member in members)
            (basis.GridOf(member.Column) is null && member.Column < problem.Width ? _lines : _terms).Add(member);
        (_scales, _centers, _sums) = (new double[_terms.Count], new double[_terms.Count], new double[_terms.Count + 1]);
        _bits = _resources.Arena.Zeros<byte>((_terms.Count + BitSets.Together + 1L) * _bytes);

        using var codes = _resources.Arena.Array<byte>((long)columns.Variables.Count * weights.Height);
        Sort(codes.Span);
        _resources.ForRanges(
            _terms.Count,
            Ranges.Parts(0.6 * _terms.Count * _bytes),
            (_, first, end) =>
            {
                for (var t = first; t < end; t++)
                    SetBits(basis, problem, t, codes.Span);
            }
        );
        for (var t = 0; t <= _terms.Count; t += BitSets.Together)
        {
            var shared = BitSets.Shared(Bits(_terms.Count), _bits.Span[(t * _bytes)..], weights.ByByte);
            for (var k = 0; k < BitSets.Together && t + k <= _terms.Count; k++)
                _sums[t + k] = shared[k];
        }
    }

    /// <summary>Adds to the lower triangle, from a row on.</summary>
    public void AddTo(Gram<float> matrix, int firstRow)
    {
        var first = _terms.FindIndex(term => term.Place >= firstRow) is >= 0 and var found ? found : _terms.Count;
        var tiles = (_terms.Count - first + Tile - 1) / Tile;
        var parts = Math.Min(tiles, Ranges.Parts(PerRowAndEntry * _weights.Height * _terms.Count * (_terms.Count - first)));
        _resources.For(
            parts,
            part =>
            {
                for (var tile = part; tile < tiles; tile += parts)
                    AddTerms(matrix, first + tile * Tile, Math.Min(first + (tile + 1) * Tile, _terms.Count));
            }
        );
        if (_lines.Count > 0)
            AddLines(matrix, firstRow, _lines[^1].Place >= firstRow ? 0 : first);
    }

    /// <summary>Adds to each term's count of the rows that it splits off.</summary>
    [MethodImpl(Jit.Hot)]
    public void CountHits(int[] byPlace)
    {
        for (var t = 0; t < _terms.Count; t++)
        {
            foreach (var word in MemoryMarshal.Cast<byte, ulong>(Bits(t)))
                byPlace[_terms[t].Place] += BitOperations.PopCount(word);
        }
        foreach (var line in _lines)
            byPlace[line.Place] += _weights.Height;
    }

    public void Dispose() => _bits.Dispose();

    [MethodImpl(Jit.Inline)]
    private static unsafe void Add(Gram<float> matrix, int one, int other, double value) =>
        matrix.Row(Math.Max(one, other))[Math.Min(one, other)] += (float)value;

    [MethodImpl(Jit.Inline)]
    private Span<byte> Bits(int term) => _bits.Span.Slice(term * _bytes, _bytes);

    /// <summary>Puts the codes in the weights' order, and makes the set of all rows.</summary>
    [MethodImpl(Jit.Hot)]
    private void Sort(Span<byte> sorted)
    {
        var (all, padding) = (_terms.Count * _bytes, _columns.Rows);
        var rows = _weights.Rows;
        var bits = _bits.Span;
        for (var at = 0; at < rows.Length; at++)
            bits[all + (at >> 3)] |= (byte)(rows[at] < padding ? 1 << (at & 7) : 0);
        for (var place = 0; place < _columns.Variables.Count; place++)
        {
            Span<byte> from = _columns.Codes(place),
                to = sorted.Slice(place * rows.Length, rows.Length);
            for (var at = 0; at < rows.Length; at++)
                to[at] = from[rows[at]];
        }
    }

    [MethodImpl(Jit.Hot)]
    private void SetBits(TermBasis basis, Problem problem, int term, ReadOnlySpan<byte> codes)
    {
        var (column, _, sign) = _terms[term];
        Span<uint> bits = MemoryMarshal.Cast<byte, uint>(Bits(term)),
            all = MemoryMarshal.Cast<byte, uint>(Bits(_terms.Count));
        all.CopyTo(bits);
        if (column < problem.Width)
        {
            var grid = basis.GridOf(column)!;
            var (one, other) = TermBasis.SidesOf(grid, column);
            BitSets.Restrict(codes[(_columns.PlaceOf(grid.Across.Variable) * _weights.Height)..], one.First, one.Last, one.IsNegated, bits);
            if (grid.IsPair)
                BitSets.Restrict(
                    codes[(_columns.PlaceOf(grid.Along.Variable) * _weights.Height)..],
                    other.First,
                    other.Last,
                    other.IsNegated,
                    bits
                );
        }

        (_scales[term], _centers[term]) = (sign * problem.InverseScales[column], problem.Centers[column]);
        if (column < problem.Width && problem.Statistics.Means[column] <= 0.5)
            return;
        (_scales[term], _centers[term]) = (-_scales[term], 1 - _centers[term]);
        for (var word = 0; word < bits.Length; word++)
            bits[word] ^= all[word];
    }

    [MethodImpl(Jit.Hot)]
    private void AddTerms(Gram<float> matrix, int first, int end)
    {
        _resources.ThrowIfCancelled();
        ReadOnlySpan<Member> terms = CollectionsMarshal.AsSpan(_terms);
        ReadOnlySpan<byte> bits = _bits.Span,
            weights = _weights.ByByte;
        Span<int> shared = stackalloc int[BitSets.Together];
        for (var others = 0; others < end; others += BitSets.Together)
        {
            for (var a = Math.Max(first, others); a < end; a++)
            {
                BitSets.Shared(bits.Slice(a * _bytes, _bytes), bits[(others * _bytes)..], weights).CopyTo(shared);
                double scale = _scales[a] * _weights.Unit,
                    center = _centers[a],
                    rest = _sums[a] - center * _sums[^1];
                for (var b = others; b <= a && b < others + BitSets.Together; b++)
                    Add(
                        matrix,
                        terms[a].Place,
                        terms[b].Place,
                        scale * _scales[b] * (shared[b - others] - center * _sums[b] - _centers[b] * rest)
                    );
            }
        }
    }

    private unsafe void AddLines(Gram<float> matrix, int firstRow, int firstTerm)
    {
        var width = Simd.RoundUp(_lines.Count);
        using var weighted = _resources.Arena.Zeros<float>((long)_weights.Height * width);
        using var among = _lines[^1].Place >= firstRow ? new Gram<float>(_lines.Count, _lines.Count, _resources) : null;
        Weigh(weighted.Span, width, among);
        for (var a = 0; among is not null && a < _lines.Count; a++)
        {
            for (var b = 0; b <= a && _lines[a].Place >= firstRow; b++)
                Add(matrix, _lines[a].Place, _lines[b].Place, _weights.Unit * among.Row(a)[b]);
        }

        var totals = new float[width];
        BitSets.SumRows(MemoryMarshal.Cast<byte, ulong>(Bits(_terms.Count)), weighted.Span, totals);
        _resources.ForRanges(
            _terms.Count - firstTerm,
            Ranges.Parts(0.03 * _weights.Height * width * (_terms.Count - firstTerm)),
            (_, first, end) =>
            {
                var sums = new float[width];
                for (var t = firstTerm + first; t < firstTerm + end; t++)
                {
                    BitSets.SumRows(MemoryMarshal.Cast<byte, ulong>(Bits(t)), weighted.Span, sums);
                    for (var line = 0; line < _lines.Count; line++)
                    {
                        if (Math.Max(_terms[t].Place, _lines[line].Place) >= firstRow)
                            Add(
                                matrix,
                                _terms[t].Place,
                                _lines[line].Place,
                                _weights.Unit * _scales[t] * (sums[line] - _centers[t] * totals[line])
                            );
                    }
                }
            }
        );
    }

    /// <summary>Writes the lines of each place times its weight, and adds up their products with each other.</summary>
    [MethodImpl(Jit.Hot)]
    private unsafe void Weigh(Span<float> weighted, int width, Gram<float>? among)
    {
        var sources = _lines.ConvertAll(line => (_columns.Lines.BinarySearch(line.Column), (float)line.Sign)).ToArray();
        var rows = _weights.Rows;
        for (var at = 0; at < rows.Length; at++)
        {
            float weight = _weights.ByByte[at >> 3],
                root = MathF.Sqrt(weight);
            var values = _columns.LinesOf(rows[at]);
            for (var line = 0; line < sources.Length; line++)
            {
                var value = values[sources[line].Item1] * sources[line].Item2;
                weighted[at * width + line] = weight * value;
                if (among is not null)
                    among.Next[line] = root * value;
            }
            among?.Add(null, null, 0, 1);
        }
        among?.Flush();
    }
}
