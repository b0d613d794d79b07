using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;

namespace Microsoft.ML.Trainers.ProxSqn.Terms;

/// <summary>
/// Rows in order of weight, with their weights as small whole numbers of one unit, so that a weighted sum over a set of rows is a count of
/// bits. Rounding is at random, which drops most rows of next to no weight. A very heavy row comes several times.
/// </summary>
internal sealed class RoundedWeights : IDisposable
{
    /// <summary>The units of a typical row.</summary>
    private const double Typical = 32;

    /// <summary>A few very heavy rows make the typical one at most this many times the mean.</summary>
    private const double Heaviest = 8;

    /// <summary>Weights that differ by less than this share are equal but for rounding.</summary>
    private const double Equal = 1e-9;

    private readonly Rented<int> _rows;
    private readonly Rented<byte> _weights;

    [MethodImpl(Jit.Hot)]
    public RoundedWeights(ReadOnlySpan<double> weights, ulong seed, Arena arena)
    {
        double sum = 0,
            squares = 0,
            rows = 0,
            largest = 0;
        foreach (var weight in weights)
            (sum, rows, largest) = (sum + weight, rows + (weight > 0 ? 1 : 0), weight > largest ? weight : largest);
        foreach (var weight in weights)
            squares += weight / largest * weight / largest;
        Unit = sum > 0 ? Math.Min(squares * largest / sum * largest, Heaviest * sum / rows) / Typical : 0;
        IsExact = largest * rows <= (1 + Equal) * sum;

        using var rented = arena.Zeros<int>(weights.Length);
        var units = rented.Span;
        Span<int> starts = stackalloc int[BitSets.MostWeight + 2];
        starts.Clear();
        for (var i = 0; Unit > 0 && i < weights.Length; i++)
        {
            var (whole, rest) = Math.DivRem(
                units[i] = (int)(weights[i] / Unit + (IsExact ? 0.5 : SplitMix.UniformAt(seed, i))),
                BitSets.MostWeight
            );
            starts[BitSets.MostWeight + 1] += whole;
            starts[rest + 1] += rest > 0 ? 1 : 0;
        }

        // The eight rows of a byte share a weight, so each weight's rows are padded to whole bytes.
        for (var weight = 1; weight < starts.Length; weight++)
            starts[weight] = starts[weight - 1] + Simd.RoundUp(starts[weight]);
        Height = Simd.RoundUp(starts[^1], BitSets.RowsInVector);
        (_rows, _weights) = (arena.Array<int>(Height), arena.Zeros<byte>(Height / 8));
        var order = _rows.Span;
        order.Fill(weights.Length);
        for (var weight = 1; weight <= BitSets.MostWeight; weight++)
            _weights.Span[(starts[weight] / 8)..(starts[weight + 1] / 8)].Fill((byte)weight);
        for (var i = 0; i < weights.Length; i++)
        {
            for (var left = units[i]; left > 0; left -= BitSets.MostWeight)
                order[starts[Math.Min(left, BitSets.MostWeight)]++] = i;
        }
    }

    public double Unit { get; }

    /// <summary>Whether nothing was lost by rounding, as all weights are the same.</summary>
    public bool IsExact { get; }

    /// <summary>The number of places, in whole vectors of bits.</summary>
    public int Height { get; }

    /// <summary>The row in each place. Padding has the number after the last row's.</summary>
    public ReadOnlySpan<int> Rows => _rows.Span;

    /// <summary>The weight of each eight places.</summary>
    public ReadOnlySpan<byte> ByByte => _weights.Span;

    public void Dispose()
    {
        _rows.Dispose();
        _weights.Dispose();
    }
}
