using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

/// <summary>Lets a stage stand only if it lowers P, which is why no step size can make the solver diverge.</summary>
internal static class Backtracking
{
    /// <summary>Armijo's share of the promised decrease.</summary>
    private const double Sufficient = 1e-4;

    /// <summary>A refused step is cut to this share. Each try costs a pass, so the cut is deeper than the usual half.</summary>
    private const double Cut = 0.3;

    /// <summary>
    /// The next snapshot: at the proposal, or part of the way there, or else at the old point. Also the share of the way that it is.
    /// A rise in P up to <paramref name="noise"/> is taken for rounding.
    /// </summary>
    public static (Snapshot Next, double Length) Advance(Proposal proposed, SampleStore samples, double noise)
    {
        var (snapshot, proposal, backtracks, _) = proposed;
        var set = snapshot.Set;
        var step = Vectors.Difference(proposal, snapshot.Point);
        var slope = Vectors.Dot(snapshot.Gradient, step) + set.Regularizer.Change(snapshot.Point, proposal);

        // A gradient that is larger than the rows makes room for the next, and is taken again in the rare case that no step holds.
        var makesRoom = set.Problem.Source is { Policy.HasRandomAccess: true } rows && 8L * snapshot.Sums.Length > rows.Totals.Bytes;
        if (makesRoom)
            snapshot.Dispose();
        for (var length = 1.0; double.IsFinite(slope); backtracks--)
        {
            var point = new double[step.Length];
            for (var i = 0; i < point.Length; i++)
                point[i] = set.Regularizer.Terms[i].Clamp(length == 1 ? proposal[i] : snapshot.Point[i] + length * step[i]);
            var trial = samples.Take(set, point);
            var rise = trial.Objective - snapshot.Objective;
            if (rise <= noise + Sufficient * length * Math.Min(slope, 0))
                return (trial, length);
            trial.Dispose();
            if (backtracks == 0 || length * slope > -noise)
                break;
            length *= Cut;
        }
        return (makesRoom ? Snapshot.Take(set, snapshot.Point) : snapshot, 0);
    }
}
