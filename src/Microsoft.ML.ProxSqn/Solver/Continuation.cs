using Microsoft.ML.Trainers.ProxSqn.Curvature;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>
/// Leads a smoothed loss down to the real one. Once the rows at the corner are known, the optimum moves in a straight line as the
/// width falls (Madsen and Nielsen), so each narrower loss starts from an extrapolation of the last two optima.
/// </summary>
internal sealed class Continuation(ISmoothedLoss loss, SampleStore samples, HessianSchedule schedule)
{
    /// <summary>The factor by which the width falls. Rows that leave the band take a stage or two to sort out.</summary>
    private const double Narrowing = 4;

    /// <summary>A solve starts at this share of a typical residual, unless it has narrowed by less than this factor since.</summary>
    private const double FirstWidth = 0.3,
        WideEnough = 10;

    /// <summary>The size, in widths, up to which weights are tried at zero.</summary>
    private const double Dust = 10;

    private (WorkingSet Set, double[] Point)? _last;

    /// <summary>The snapshot from which a solve for a new penalty starts. It takes the old one over.</summary>
    public Snapshot Widen(Snapshot snapshot)
    {
        _last = null;
        var width = FirstWidth * loss.TypicalResidual(snapshot.Loss + snapshot.Smoothing);
        return WideEnough * loss.Width < width ? Retake(snapshot, width, snapshot.Point) : snapshot;
    }

    /// <summary>The snapshot from which the next narrower loss is solved. It takes the old one over.</summary>
    public Snapshot Narrow(Snapshot snapshot)
    {
        var (set, point) = (snapshot.Set, (double[])snapshot.Point.Clone());
        var before = _last is var (lastSet, lastPoint) ? set.Carry(lastSet, lastPoint) : point;
        for (var i = 0; i < point.Length; i++)
        {
            if (point[i] != 0)
                point[i] = set.Regularizer.Terms[i].StopAtKink(point[i], point[i] + (point[i] - before[i]) / Narrowing);
        }
        _last = (set, snapshot.Point);

        // The line holds only once the last two optima are close ones.
        var (objective, unmoved) = (snapshot.RealObjective, snapshot.Point);
        var next = Retake(snapshot, loss.Width / Narrowing, point);
        return next.RealObjective > objective && !point.SequenceEqual(unmoved) ? Retake(next, loss.Width, unmoved) : next;
    }

    /// <summary>
    /// Tied labels leave weights that shrink with the width, and are zero for the real loss. This is a snapshot with them at zero, or
    /// null if there are none.
    /// </summary>
    public Snapshot? WithoutDust(Snapshot snapshot)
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

        bool IsDust(int i) => Math.Abs(snapshot.Point[i]) <= Dust * loss.Width;
    }

    private Snapshot Retake(Snapshot old, double width, double[] point)
    {
        schedule.NoteNewLoss(isNarrowed: width <= loss.Width);
        loss.Width = width;
        schedule.RequestSamples(old.Set, 0);
        old.Dispose();
        var snapshot = Snapshot.Take(old.Set, point, samples.NewSampler());
        samples.Adopt(snapshot);
        return snapshot;
    }
}
