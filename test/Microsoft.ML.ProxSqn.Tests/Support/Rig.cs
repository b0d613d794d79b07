using Microsoft.ML.Trainers.ProxSqn.Folds;
using Microsoft.ML.Trainers.ProxSqn.Loading;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Rows;
using Microsoft.ML.Trainers.ProxSqn.Threading;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace ProxSqn.Tests;

/// <summary>A table loaded as the solver's own problem, with a working set of all coordinates, to test the parts one by one.</summary>
internal sealed class Rig : IDisposable
{
    public Rig(Table table, double l1 = 0, double l2 = 0, int heldOutFold = -1, ulong foldSeed = 7)
    {
        var (loss, view) = (LossOf(table.Loss), table.View(new MLContext()));
        var reader = new FoldReader(
            new DataViewReader(
                Resources,
                view,
                new InputColumns(view.Schema["Features"], view.Schema["Label"], view.Schema["Weight"], null),
                loss.Domain
            )
            {
                HasKeys = true,
            },
            null,
            FoldBasis.Features,
            foldSeed
        );
        using var loader = new RowLoader(Resources, reader, new MemoryBudget(1 << 30, 100), null);
        var source = loader.Load(null, []);
        var splits = reader.Divide(source, 5, loss.Domain).Splits;
        Problem = new Problem(
            source.With(heldOutFold < 0 ? null : splits[heldOutFold]),
            new ProblemKind(loss, true, true, FeatureLimits.None),
            new WorkCounter()
        );
        var coordinates = Enumerable.Range(0, table.Width).SelectMany(j => Enumerable.Range(j * loss.Stride, loss.Outputs));
        Set = new WorkingSet(Problem, [.. coordinates], new Penalty(Problem.Penalties, l1, l2));
    }

    public Resources Resources { get; } = new(threads: 2);

    public Problem Problem { get; }

    public WorkingSet Set { get; }

    public static Loss LossOf(LossKind kind) =>
        kind switch
        {
            LossKind.Squared => new SquaredErrorLoss(),
            LossKind.Huber => new HuberLoss(Naive.HuberDelta),
            LossKind.Quantile => new QuantileLoss(Naive.Quantile),
            LossKind.Poisson => new TweedieDevianceLoss(1),
            LossKind.Tweedie => new TweedieDevianceLoss(1.5),
            LossKind.Gamma => new TweedieDevianceLoss(2),
            LossKind.Logistic => new LogisticLoss(),
            LossKind.Hinge => new SquaredHingeLoss(),
            _ => new SoftmaxLoss(3),
        };

    /// <summary>Each row's fold.</summary>
    public int[] Folds() =>
        [.. Problem.Source.Blocks.SelectMany(block => block.Buckets.ToArray()).Select(bucket => bucket / Split.BucketsPerPart)];

    public double[] RandomPoint(Random random, double size) =>
        [.. Enumerable.Range(0, Set.Count).Select(_ => size * (2 * random.NextDouble() - 1))];

    public void Dispose() => Resources.Dispose();
}
