using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Stages;

namespace Microsoft.ML.Trainers.ProxSqn.Solvers;

/// <summary>
/// Leads a smoothed loss down to the real one. Once the rows at the corner are known, the optimum moves in a straight line as the
/// width falls (Madsen and Nielsen), so each narrower loss starts from an extrapolation of the last two optima.
/// </summary>
/// <param name="widest">Solves the first loss.</param>
/// <param name="narrower">Solves the others, which are too stiff for first-order steps.</param>
/// <param name="schedule">Their Hessians.</param>
internal sealed class SmoothedSolver(ISolver widest, ISolver narrower, HessianSchedule schedule) : ISolver
{
    /// <summary>The factor by which the width falls. Rows that leave the band take a stage or two to sort out.</summary>
    private const double Narrowing = 4;

    /// <summary>A solve first widens the loss to this share of a typical residual, if it is narrower by more than this factor.</summary>
    private const double FirstWidth = 0.3,
        WideEnough = 10;

    /// <summary>A loss is narrowed once its own error is down to this share of the gap that its smoothing leaves.</summary>
    private const double CloseEnough = 0.3;

    /// <summary>The size, in widths, up to which weights are tried at zero.</summary>
    private const double Dust = 10;

    public Outcome Solve(Snapshot start, StoppingRule rule, StageLog log)
    {
        bool IsTooSmooth(Snapshot snapshot) =>
            snapshot.SmoothingGap > Math.Max(rule.Certificate?.Budget / 2 ?? rule.Goal.Smoothing * snapshot.TypicalLoss, rule.Noise);
        var forOneWidth = rule with
        {
            IsProvisional = IsTooSmooth,
            Interrupts = (snapshot, estimate) =>
                IsTooSmooth(snapshot)
                && (estimate.HasStalled || (estimate.Stages > 0 && estimate.Error <= CloseEnough * snapshot.SmoothingGap)),
        };

        var (last, termination, curvature) = widest.Solve(Widen(start), forOneWidth, log);
        for (var earlier = last; termination == Termination.Interrupted;)
        {
            (var next, earlier) = (Narrow(last, earlier), last);
            (last, termination, _) = narrower.Solve(next, forOneWidth, log);
        }
        var isProved = termination == Termination.Converged && rule.Gap(last) is not null;
        return new Outcome(isProved ? rule.KeepIfProved(WithoutDust(last), last) : last, termination, curvature);
    }

    public void Dispose()
    {
        widest.Dispose();
        narrower.Dispose();
    }

    private static ISmoothedLoss LossOf(Snapshot snapshot) => (ISmoothedLoss)snapshot.Set.Problem.Loss;

    /// <summary>Tied labels leave weights that shrink with the width, and are zero for the real loss. Null if there are none.</summary>
    private static Snapshot? WithoutDust(Snapshot snapshot)
    {
        var (set, point) = (snapshot.Set, (double[])snapshot.Point.Clone());
        for (var i = 0; i < point.Length; i++)
        {
            if (IsDust(i) && !set.IsBias(i) && !set.Regularizer.IsInBlock(i) && !set.Regularizer.Terms[i].IsSmoothAt(0))
                point[i] = set.Regularizer.Terms[i].Clamp(0);
        }
        foreach (var block in set.Regularizer.Blocks.Where(block => Array.TrueForAll(block.Places, IsDust)))
            Array.ForEach(block.Places, i => point[i] = 0);
        return point.SequenceEqual(snapshot.Point) ? null : Snapshot.Take(set, point);

        bool IsDust(int i) => Math.Abs(snapshot.Point[i]) <= Dust * LossOf(snapshot).Width;
    }

    /// <summary>A model without features that nothing wants to enter is the answer at any width.</summary>
    private Snapshot Widen(Snapshot snapshot)
    {
        var isEmptyOptimum = snapshot.Set.IsBias(0) && snapshot.Violations.Outside == 0;
        var width = FirstWidth * LossOf(snapshot).TypicalResidual(snapshot.Loss + snapshot.Smoothing);
        return !isEmptyOptimum && WideEnough * LossOf(snapshot).Width < width ? Retake(snapshot, width, snapshot.Point) : snapshot;
    }

    private Snapshot Narrow(Snapshot last, Snapshot earlier)
    {
        var (set, point, width) = (last.Set, (double[])last.Point.Clone(), LossOf(last).Width / Narrowing);
        var before = set.Carry(earlier.Set, earlier.Point);
        for (var i = 0; i < point.Length; i++)
        {
            if (point[i] != 0)
                point[i] = set.Regularizer.Terms[i].StopAtKink(point[i], point[i] + (point[i] - before[i]) / Narrowing);
        }

        // The line holds only once the last two optima are close ones.
        var next = Retake(last, width, point);
        return next.RealObjective > last.RealObjective && !point.SequenceEqual(last.Point) ? Retake(next, width, last.Point) : next;
    }

    private Snapshot Retake(Snapshot old, double width, double[] point)
    {
        old.Dispose();
        return schedule.Retake(old.Set.With(LossOf(old).WithWidth(width)), point);
    }
}
