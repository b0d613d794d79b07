using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace ProxSqn.Tests.Solvers;

public class BacktrackingTests
{
    [Theory]
    [InlineData(10, true)]
    [InlineData(3000, false)]
    public void AStepUphillLeavesThePointAndItsWholeGradient(int width, bool keepsThePass)
    {
        using var rig = new Rig(Table.Random(LossKind.Softmax, 1, 60, width, density: 0.01) with { IsSparse = true });
        using var samples = new SampleStore(rig.Problem, 1);
        var start = Snapshot.Take(rig.Set, new double[rig.Set.Count]);
        var sums = start.Sums.Span.ToArray();

        var (next, length) = Backtracking.Advance(new Proposal(start, start.Gradient, Backtracks: 2, (_, _) => { }), samples, noise: 0);
        Assert.Equal((0, start.Objective, keepsThePass), (length, next.Objective, next.SharesPassWith(start)));
        Assert.Equal(sums, next.Sums.Span.ToArray());
    }
}
