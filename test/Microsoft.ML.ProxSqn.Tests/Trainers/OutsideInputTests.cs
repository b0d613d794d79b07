using Microsoft.ML.Trainers;
using Microsoft.ML.Trainers.ProxSqn.Interop;

namespace ProxSqn.Tests.Trainers;

/// <summary>What reaches the solver from outside, other than rows.</summary>
public class OutsideInputTests
{
    private readonly MLContext _context = new(seed: 1);

    [Theory]
    [InlineData(0, 13)]
    [InlineData(-3, 2)]
    [InlineData(4, 4)]
    public void AStartingModelWithBadIndicesIsRefused(int first, int second)
    {
        var sound = new VBuffer<float>(13, new float[13]);
        var start = NonPublic.MulticlassModel<MaximumEntropyModelParameters>(
            _context,
            [sound, sound, new(13, 2, [1, 1], [first, second])],
            [0, 0, 0],
            null
        );
        var trainer = _context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 0.01);
        Expect.Error<ArgumentException>(() => trainer.Fit(Table.Real(LossKind.Softmax).View(_context), start), "starting model is damaged");
    }

    [Theory]
    [InlineData(float.NaN)]
    [InlineData(float.PositiveInfinity)]
    public void AStartThatIsNotFiniteChangesNoAnswer(float value)
    {
        var (data, weights) = (Table.Real(LossKind.Softmax).View(_context), new VBuffer<float>(13, 1, [value], [2]));
        var trainer = _context.MulticlassClassification.Trainers.ProxSqnMaximumEntropy(l1Regularization: 0.01);
        var start = NonPublic.MulticlassModel<MaximumEntropyModelParameters>(_context, [weights, weights, weights], [value, 0, 1], null);
        Expect.SameOptimum(trainer.Fit(data).GetTrainingReport(), trainer.Fit(data, start).GetTrainingReport());
    }

    [Theory]
    [InlineData(2, "Number the ranks from 0")]
    [InlineData(0, "must add exactly")]
    public void AFaultyTransportIsNamed(int rank, string phrase) =>
        Expect.Error<SystemException>(
            () =>
                Ranks.Run(
                    2,
                    ranks => Table.Real(LossKind.Squared).Fit(options => options.Cluster = new ThroughDoubles(ranks, rank + ranks.Rank))
                ),
            phrase
        );

    private sealed class ThroughDoubles(IAllReduce ranks, int rank) : IAllReduce
    {
        public int Rank => rank;

        public int Size => ranks.Size;

        public void Sum(Span<double> values) => ranks.Sum(values);

        public void Sum(Span<long> values)
        {
            var rounded = Array.ConvertAll(values.ToArray(), value => (double)value);
            ranks.Sum(rounded);
            Array.ConvertAll(rounded, value => (long)value).CopyTo(values);
        }
    }
}
