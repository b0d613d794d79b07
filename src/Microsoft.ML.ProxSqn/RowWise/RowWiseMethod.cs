using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.RowWise;

/// <summary>
/// The paper's variance-reduced proximal step with a batch of one row and a diagonal H. A step touches only its row's columns, so it needs
/// neither a working set nor a copy by columns. A stage is a few sweeps over the shuffled rows, on one thread.
/// </summary>
internal sealed class RowWiseMethod(Problem problem, StepSettings settings, ulong seed) : IMethod
{
    /// <summary>The sweeps of a stage, whose other work costs about two more. A solve without a proof needs fewer.</summary>
    private const int SweepsForProof = 4,
        SweepsForEstimate = 2;

    /// <summary>The first step size, as a multiple of the safe one. Rows then renew their slopes in part, which is quicker than a shorter step.</summary>
    private const double FirstStep = 1.5;

    /// <summary>A stage whose end is no better is shortened so often, and its step size halved.</summary>
    private const int Backtracks = 2;

    /// <summary>One that holds wins back this factor, so that a failure does not slow the rest of a path.</summary>
    private const double Recovery = 1.1;

    /// <summary>It pays from this many weights in the set or near it, if a sweep's ridge cuts most columns' error by this share.</summary>
    private const double LeastWeights = 5000,
        LeastContraction = 0.005;

    private RowMetric? _metric;
    private double _stepScale = 1;
    private int _sweeps;

    public CurvatureKind Kind => CurvatureKind.Diagonal;

    private RowMetric Metric => _metric ??= new RowMetric(problem);

    /// <summary>
    /// Whether it can step at all: rows in memory with room for their slopes, an unsmoothed loss of bounded curvature, and a penalty
    /// that ties no two columns together. It takes neither a refit's support nor a pool's control variate.
    /// </summary>
    public bool CanStepFrom(Snapshot snapshot) =>
        problem
            is
        {
            Source.Policy.HasRandomAccess: true,
            Loss: { LargestCurvature: not null } and not ISmoothedLoss,
            Penalties.Blocks: null or { ColumnNorm: not null },
            Training: null
        }
        && snapshot.Set.Penalty.Support is null
        && (problem.Stride == 1 || snapshot.Set.Penalty.Shares is null)
        && (problem.Width + 1L) * RowSteps.Layout(problem.Stride).Size < int.MaxValue
        && problem.Source.Totals.Rows * problem.Stride < Math.Min(int.MaxValue, problem.Resources.WorkingMemory / 8);

    /// <summary>Whether it is quicker than Newton steps: for a large support on sparse rows, with enough of a ridge.</summary>
    [MethodImpl(Jit.Hot)]
    public bool PaysFrom(Snapshot snapshot)
    {
        var (totals, penalty) = (problem.Source.Totals, snapshot.Set.Penalty);
        if (
            !totals.IsSparse
            || penalty.L2 == 0
            || snapshot.Set.Count + snapshot.Violations.Candidates.Sum(candidate => (long)candidate.Size) < LeastWeights
        )
            return false;

        var (step, slow) = (Metric.SafeStep * problem.Statistics.Rows, 0);
        for (var column = 0; column < problem.Width; column++)
        {
            var ridge =
                penalty.L2
                * problem.Penalties.Threshold(column)
                * problem.Penalties.Unit(column)
                * problem.Scale(column)
                * problem.Scale(column);
            slow += step * ridge < LeastContraction && !problem.Penalties.IsConstant(column) ? 1 : -1;
        }
        return slow < 0;
    }

    public double PoolRows(WorkingSet? set) => 0;

    public Proposal Propose(Snapshot snapshot, bool aimsAtProof)
    {
        using var state = new SagaState(snapshot, Metric, _stepScale * (settings.StepSize ?? FirstStep * Metric.SafeStep));
        int[] order = [.. Enumerable.Range(0, (int)problem.Source.Totals.Rows)];
        for (var sweep = 0; sweep < (aimsAtProof ? SweepsForProof : SweepsForEstimate); sweep++)
        {
            new SplitMix(SplitMix.At(seed, _sweeps++)).Shuffle(order, order.Length);
            state.Sweep(order);
        }
        var (from, point) = state.Result(snapshot);
        return new Proposal(
            from,
            point,
            Backtracks,
            (_, length) => _stepScale = length < 1 ? _stepScale / 2 : Math.Min(Recovery * _stepScale, 1)
        );
    }

    public void Dispose() { }
}
