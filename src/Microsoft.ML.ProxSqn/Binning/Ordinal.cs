using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Binning;

/// <summary>
/// A number, in bins of about equally many rows. NaN has the code after the median's, with no cut between them, so it counts as the median
/// wherever its own side has no weight. If bins hold several values, a second byte tells the place within the bin.
/// </summary>
internal sealed class Ordinal : Variable
{
    /// <summary>Up to one value in this many may be wild. It is if the gap before it is so many times the range of the others.</summary>
    private const int ValuesPerWild = 25,
        WildGap = 10;

    private readonly bool _hasMissing;

    // By code: the sample's values below it.
    private readonly int[] _below = new int[MostCodes + 1];

    /// <param name="slot">The slot.</param>
    /// <param name="sorted">A sample of its values with both extremes, without NaN, in rising order.</param>
    /// <param name="hasMissing">Whether any row has NaN.</param>
    [MethodImpl(Jit.Hot)]
    public Ordinal(int slot, Span<float> sorted, bool hasMissing)
    {
        (Slot, _hasMissing, Missing) = (slot, hasMissing, 0);
        Tame(sorted);
        (Minimum, Median, Maximum) = (sorted[0], sorted[sorted.Length / 2], sorted[^1]);
        var distinct = 1;
        for (var i = 1; i < sorted.Length; i++)
            distinct += sorted[i] != sorted[i - 1] ? 1 : 0;
        (HasLine, HasFractions) = (distinct > 2, distinct >= MostCodes);

        Array.Fill(Cuts, float.PositiveInfinity);
        for (int first = 0, end; first < sorted.Length; first = end)
        {
            end = EndOfBin(
                sorted,
                first,
                HasFractions ? (sorted.Length - first - 1) / (MostCodes - Codes - (Missing == 0 ? 1 : 0)) + 1 : 1
            );
            Add(sorted[first..end], first == 0 ? float.NegativeInfinity : Between(sorted[first - 1], sorted[first]), end);
            if (Missing > 0 || end <= sorted.Length / 2)
                continue;
            Missing = Codes;
            Add([Median], end == sorted.Length ? float.PositiveInfinity : Between(sorted[end - 1], sorted[end]), end);
        }
    }

    public int Slot { get; }

    public int Codes { get; private set; }

    /// <summary>NaN's code.</summary>
    public int Missing { get; }

    /// <summary>With two values a line is the same as the one step.</summary>
    public bool HasLine { get; }

    public bool HasFractions { get; }

    /// <summary>The least value that is not wild. The line is flat below it.</summary>
    public float Minimum { get; }

    /// <summary>Where the line is 0.</summary>
    public float Median { get; }

    public float Maximum { get; }

    /// <summary>By code, the value from which it begins.</summary>
    public float[] Cuts { get; } = new float[MostCodes];

    /// <summary>By code, the line's value at a fraction of 0.</summary>
    public double[] Starts { get; } = new double[MostCodes];

    /// <summary>By code, the line's rise for each unit of the fraction.</summary>
    public double[] Rises { get; } = new double[MostCodes];

    /// <summary>By code, the line's mean.</summary>
    public double[] Means { get; } = new double[MostCodes];

    public override Side[] Plain => [.. HasLine ? [] : CutsOf(1, byQuantile: false), .. MissingSides];

    private Side[] MissingSides => _hasMissing ? [new(SideKind.Missing, (byte)Missing, (byte)Missing)] : [];

    public override Side[] Steps(int cuts) => HasLine ? CutsOf(cuts, byQuantile: false) : [];

    public override Side[] CornerSides(int cuts)
    {
        var above = CutsOf(cuts, byQuantile: true);
        return [.. above, .. above.Select(side => side.Negated), .. MissingSides];
    }

    public override int SlotOf(Side side) => Slot;

    /// <summary>The code of a stored value, and its place within the bin, from 0 to 255.</summary>
    [MethodImpl(Jit.Inline)]
    public (int Code, int Fraction) Encode(float value)
    {
        if (value == RowBuffer.Missing)
            return (Missing, 0);
        var (cuts, code) = (Cuts, 0);
        for (var half = MostCodes / 2; half > 0; half >>= 1)
            code += half & -Unsafe.BitCast<bool, byte>(value >= cuts[code + half]);
        return (code, Rises[code] > 0 ? (int)Math.Clamp(((double)value - Median - Starts[code]) / Rises[code] + 0.5, 0, byte.MaxValue) : 0);
    }

    /// <summary>Moves the wild values at either end to the last ordinary one.</summary>
    private static void Tame(Span<float> sorted)
    {
        int low = sorted.Length / ValuesPerWild,
            high = sorted.Length - 1 - low;
        for (var isGrowing = true; isGrowing;)
        {
            // Where nearly all values are the same, the others are what the feature has to say.
            var reach = sorted[high] > sorted[low] ? WildGap * ((double)sorted[high] - sorted[low]) : double.PositiveInfinity;
            var (down, up) = (
                low > 0 && (double)sorted[low] - sorted[low - 1] <= reach,
                high < sorted.Length - 1 && (double)sorted[high + 1] - sorted[high] <= reach
            );
            (low, high, isGrowing) = (low - (down ? 1 : 0), high + (up ? 1 : 0), down || up);
        }
        sorted[..low].Fill(sorted[low]);
        sorted[high..].Fill(sorted[high]);
    }

    /// <summary>A bin takes about so many values. Equal ones stay together, and a value that would fill a bin gets its own.</summary>
    [MethodImpl(Jit.Hot)]
    private static int EndOfBin(ReadOnlySpan<float> sorted, int first, int wanted)
    {
        var (start, end) = (first + wanted - 1, first + wanted);
        while (start > first && sorted[start - 1] == sorted[start])
            start--;
        while (end < sorted.Length && sorted[end] == sorted[start])
            end++;
        return start > first && end - start >= wanted && first + wanted < sorted.Length ? start : end;
    }

    private static float Between(float low, float high) => (float)(((double)low + high) / 2) is var middle && middle > low ? middle : high;

    [MethodImpl(Jit.Hot)]
    private void Add(ReadOnlySpan<float> values, float cut, int end)
    {
        double sum = 0;
        foreach (var value in values)
            sum += value;
        (Cuts[Codes], Starts[Codes], Rises[Codes], Means[Codes]) = (
            cut,
            (double)values[0] - Median,
            ((double)values[^1] - values[0]) / byte.MaxValue,
            sum / values.Length - Median
        );
        _below[++Codes] = end;
    }

    /// <summary>All cuts, or so many of them: at even quantiles of the rows, or else of the bins.</summary>
    private Side[] CutsOf(int most, bool byQuantile)
    {
        int Rank(int code) => byQuantile ? (int)((long)_below[code] * (most + 1) / _below[Codes]) : code * (most + 1) / Codes;
        var codes = Enumerable.Range(1, Codes - 1).Where(code => code != Missing).ToList();
        return
        [
            .. codes
                .Where((code, i) => codes.Count <= most || Rank(code) > (i == 0 ? 0 : Rank(codes[i - 1])))
                .Select(code => new Side(SideKind.Cut, (byte)code, byte.MaxValue)),
        ];
    }
}
