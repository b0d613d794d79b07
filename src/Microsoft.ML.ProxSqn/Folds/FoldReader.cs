using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Rows;

namespace Microsoft.ML.Trainers.ProxSqn.Folds;

/// <summary>Reads the rows of a fit that validates, and learns on the way what it takes to put them into folds afterwards.</summary>
/// <param name="training">The rows, with their keys.</param>
/// <param name="validation">The rows to judge by, if the user gave any.</param>
/// <param name="basis">What the keys are.</param>
/// <param name="seed">Decides the folds. It is the same on all ranks.</param>
internal sealed class FoldReader(IBlockReader training, IBlockReader? validation, FoldBasis basis, ulong seed) : IBlockReader
{
    private readonly KeySample _sample = new(seed);
    private bool _isFirstRead = true;

    public int Width => training.Width;

    public long Read(Action<RowBlock> sink)
    {
        if (validation is not null)
            return ReadAsPart(training, 1, sink) + ReadAsPart(validation, 0, sink);

        var rows = training.Read(block =>
        {
            if (_isFirstRead)
                _sample.Add(block);
            sink(block);
        });
        _isFirstRead = false;
        return rows;
    }

    /// <summary>Puts the rows that were read into folds.</summary>
    public FoldPlan Divide(RowSource source, int folds, LabelDomain domain)
    {
        if (validation is not null)
            return new FoldPlan(basis, [new Split(0, 2) { IsGiven = true }]);
        if (source.Cluster is { } cluster)
            _sample.Combine(cluster);

        var random = new RandomFolds(folds, SplitMix.At(seed, source.Cluster?.Rank ?? 0));
        IFolds assignment =
            basis == FoldBasis.Time
                ? new TimeFolds(_sample, folds + 1)
                : new GroupedFolds(_sample, folds, domain, basis == FoldBasis.Features, random);
        var plan = Plan(basis, folds);
        var isFallback = basis != FoldBasis.Features && _sample.IsComplete && !JudgesEnough(plan, assignment);
        source.Prepare(isFallback ? random.Assign : assignment.Assign);
        return isFallback ? Plan(FoldBasis.Features, folds) with { IsFallback = true } : plan;
    }

    private static FoldPlan Plan(FoldBasis basis, int folds) =>
        new(
            basis,
            [
                .. Enumerable
                    .Range(0, folds)
                    .Select(fold => basis == FoldBasis.Time ? new Split(folds - fold, folds + 1, IsForward: true) : new Split(fold, folds)),
            ]
        );

    /// <summary>Whether the splits that have enough to train on hold out half a part's worth of rows between them.</summary>
    private bool JudgesEnough(FoldPlan plan, IFolds assignment)
    {
        var rows = new double[plan.Splits[0].Parts];
        foreach (var cell in _sample.Cells())
            rows[assignment.BucketOf(cell.Key) / Split.BucketsPerPart] += cell.Rows;
        var all = rows.Sum();
        var judged = plan
            .Splits.Where(split => split.IsEnoughToTrainOn(rows.Where((_, part) => split.TrainsOn(part)).Sum() / all))
            .Sum(split => rows[split.Part]);
        return 2 * rows.Length * judged >= all;
    }

    private static long ReadAsPart(IBlockReader reader, int part, Action<RowBlock> sink)
    {
        var next = 0;
        return reader.Read(block =>
        {
            foreach (ref var bucket in block.Buckets)
                bucket = (ushort)(part * Split.BucketsPerPart + (next = (next + 1) % Split.BucketsPerPart));
            sink(block);
        });
    }
}
