using System.Numerics;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>
/// Folds in which related rows stay together. Where all keys are known, they are dealt so that the folds come out even within each
/// class. Where there are too many for that, a key's hash decides.
/// </summary>
internal sealed class GroupedFolds : IFolds
{
    private const int ByRow = -1;

    private readonly Dictionary<long, int> _buckets = [];
    private readonly KeySample _sample;
    private readonly int _folds;
    private readonly RandomFolds _random;
    private readonly bool _areMostIndependent;

    /// <param name="sample">The keys of all ranks.</param>
    /// <param name="folds">The number of folds.</param>
    /// <param name="domain">The kind of label, by which folds are stratified.</param>
    /// <param name="keysAreFeatures">Whether keys are hashes of the features, which may be equal by chance.</param>
    /// <param name="random">Decides the folds of this rank's independent rows.</param>
    public GroupedFolds(KeySample sample, int folds, LabelDomain domain, bool keysAreFeatures, RandomFolds random)
    {
        (_sample, _folds, _random) = (sample, folds, random);
        var cells = sample.Cells();
        var equalRows = keysAreFeatures && EqualRows.MayMatter(cells) ? new EqualRows(cells, sample.Share, domain) : null;
        var related = new List<Cell>();
        long balance = 0;
        foreach (var cell in cells)
        {
            var kinship = equalRows?.Of(cell) ?? Kinship.Related;
            balance += (cell.Rows - 1) * (kinship == Kinship.Independent ? 1 : -1);
            if (kinship == Kinship.Related)
                related.Add(cell);
            else if (sample.IsComplete)
                _buckets[(long)cell.Key] =
                    kinship == Kinship.Independent ? ByRow : Split.EveryPart * Split.BucketsPerPart + _buckets.Count % Split.BucketsPerPart;
        }

        // Holding out one of thousands of cells whole does no harm, so there it takes the greater part of all rows to decide otherwise.
        _areMostIndependent = !sample.IsComplete && 2 * balance > cells.Sum(cell => cell.Rows);
        if (sample.IsComplete)
            Deal(related, domain);
    }

    [MethodImpl(Jit.Inline)]
    public int BucketOf(ulong key) =>
        _buckets.Count > 0 && _buckets.TryGetValue((long)key, out var bucket) ? bucket
        : _areMostIndependent ? ByRow
        : _random.BucketOf(SplitMix.At(_sample.HashOf(key), 0));

    [MethodImpl(Jit.Hot)]
    public void Assign(RowBlock block)
    {
        var keys = block.Keys;
        var buckets = block.Buckets;
        for (var row = 0; row < keys.Length; row++)
        {
            var bucket = BucketOf(keys[row]);
            if (bucket == ByRow)
                bucket = _random.BucketOfRow(block.FirstRow + row);
            else if (bucket / Split.BucketsPerPart == Split.EveryPart)
                keys[row] = SplitMix.At(_sample.HashOf(keys[row]), BitConverter.DoubleToInt64Bits(block.LabelOf(row)));
            buckets[row] = (ushort)bucket;
        }
    }

    /// <summary>Gives each cell, the large ones first, to the fold that has the fewest rows of its class, and then of any.</summary>
    private void Deal(List<Cell> cells, LabelDomain domain)
    {
        var strata = new Dictionary<int, long[]>();
        var (totals, dealt) = (new long[_folds], new int[_folds]);
        foreach (var cell in cells.OrderBy(cell => BitOperations.LeadingZeroCount((ulong)cell.Rows)))
        {
            var stratum =
                domain == LabelDomain.Classes ? (int)cell.HighestLabel
                : domain != LabelDomain.Real && cell.HighestLabel > 0 ? 1
                : 0;
            if (!strata.TryGetValue(stratum, out var rows))
                strata[stratum] = rows = new long[_folds];

            var fold = 0;
            for (var other = 1; other < _folds; other++)
            {
                if (rows[other] < rows[fold] || (rows[other] == rows[fold] && totals[other] < totals[fold]))
                    fold = other;
            }
            rows[fold] += cell.Rows;
            totals[fold] += cell.Rows;
            _buckets[(long)cell.Key] = fold * Split.BucketsPerPart + dealt[fold]++ % Split.BucketsPerPart;
        }
    }
}
