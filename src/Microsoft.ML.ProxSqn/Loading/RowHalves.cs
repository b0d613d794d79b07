using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;

namespace Microsoft.ML.Trainers.ProxSqn.Loading;

/// <summary>
/// Deals the rows into two independent halves as they are read: by their sampling key, or else by their place. A row that stands for
/// several is divided as those would be. Neither labels nor features have a say, so each half is a fair sample.
/// </summary>
internal sealed class RowHalves
{
    /// <summary>Up to so many rows get a coin each. Beyond that their sum is normal.</summary>
    private const int MostCoins = 4096;

    private ulong _keySeed,
        _rowSeed,
        _checksum;
    private ulong? _firstChecksum;
    private bool _isSecond;
    private long _passedOver;

    /// <summary>Whether the last read met rows of the other half.</summary>
    public bool HasOthers { get; private set; }

    /// <summary>Whether a share and a weight are so many successes in so many trials, within a float's rounding.</summary>
    public static bool AreTrials(double share, double weight) =>
        double.IsInteger(weight) && Math.Abs(share * weight - Math.Round(share * weight)) <= 1e-6 * weight;

    /// <summary>Says which half the next reads are to give. The seed is the same on all ranks.</summary>
    public void Choose(bool isSecond, ulong seed, int rank) => (_isSecond, _keySeed, _rowSeed) = (isSecond, seed, SplitMix.At(~seed, rank));

    /// <summary>Whether the half has any of this row, whose label and weight then become those of that part.</summary>
    public bool Takes(long row, ulong? key, bool mayBeShare, ref double label, ref double weight)
    {
        _checksum = SplitMix.At(_checksum, key is null ? BitConverter.DoubleToInt64Bits(label) : 0);
        var (draw, isShare) = (
            key is { } own ? SplitMix.At(_keySeed, (long)own) : SplitMix.At(_rowSeed, row),
            mayBeShare && label is > 0 and < 1
        );
        bool isTaken;
        if (key is null && weight > 1 && AreTrials(isShare ? label : 0, weight))
        {
            var successes = isShare ? Math.Round(label * weight) : 0;
            (successes, var others) = (Part(successes, draw), Part(weight - successes, SplitMix.At(~draw, 0)));
            weight = successes + others;
            (label, isTaken) = (isShare ? successes / weight : label, weight > 0);
        }
        else
        {
            isTaken = (draw & 1) == 1 == _isSecond;
        }
        _passedOver += isTaken ? 0 : 1;
        return isTaken;
    }

    /// <summary>Ends a read, and gives the number of rows that it passed over. Halves of reads that differ would overlap.</summary>
    public long EndRead()
    {
        (var (checksum, passedOver), _checksum, _passedOver) = ((_checksum, _passedOver), 0, 0);
        if (checksum != (_firstChecksum ??= checksum))
        {
            throw new InvalidOperationException(
                "The data gave different rows on a second read, so it cannot be split into halves. "
                    + "Make the source repeatable: give shuffles and samples a seed, or put mlContext.Data.Cache after them."
            );
        }
        HasOthers = passedOver > 0;
        return passedOver;
    }

    /// <summary>How many of so many rows fall to this half.</summary>
    private double Part(double rows, ulong seed)
    {
        double first = 0;
        if (rows > MostCoins)
        {
            var normal = Math.Sqrt(-2 * Math.Log(1 - SplitMix.UniformAt(seed, 0))) * Math.Cos(Math.Tau * SplitMix.UniformAt(seed, 1));
            first = Math.Round((rows + normal * Math.Sqrt(rows)) / 2);
        }
        for (var left = rows > MostCoins ? 0 : (int)rows; left > 0; left -= 64)
            first += BitOperations.PopCount(SplitMix.At(seed, left) >> Math.Max(0, 64 - left));
        return _isSecond ? rows - first : first;
    }
}
