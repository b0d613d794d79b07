using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Penalties;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>
/// The paper's x̃, with what one pass over all rows tells about it: the loss, the full gradient, and fresh samples. It never changes.
/// Its views share the pass, and only one of them is to be disposed.
/// </summary>
/// <param name="set">The working set.</param>
/// <param name="point">x̃</param>
/// <param name="sums">The pass's sums, which the snapshot takes over.</param>
internal sealed class Snapshot(WorkingSet set, double[] point, Rented<double> sums) : IDisposable
{
    /// <summary>With most labels tied, all but a few rows have no loss at all, so the typical one is at least this share of the mean.</summary>
    private const double LeastTypical = 1e-4;

    private Violations? _violations;
    private double? _penalty;

    public WorkingSet Set { get; private set; } = set;

    /// <summary>x̃</summary>
    public double[] Point { get; private set; } = point;

    /// <summary>∇F(x̃), on the working set.</summary>
    public double[] Gradient { get; private set; } = set.Slopes(sums);

    /// <summary>The gradient over all columns, as <see cref="Problem.Slope"/> takes it.</summary>
    public Rented<double> Sums => sums;

    /// <summary>F(x̃)</summary>
    public required double Loss { get; init; }

    /// <summary>P(x̃)</summary>
    public double Objective => Loss + (_penalty ??= Set.Regularizer.Value(Point) + Set.Penalty.Intercept);

    /// <summary>By how much the real loss exceeds <see cref="Loss"/>, if that is a smoothed one.</summary>
    public required double Smoothing { get; init; }

    /// <summary>The part of the duality gap that is due to smoothing.</summary>
    public required double SmoothingGap { get; init; }

    /// <summary>P(x̃) with the real loss.</summary>
    public double RealObjective => Objective + Smoothing;

    /// <summary>The real loss, or less if a few wild labels make up nearly all of it. That is known only where rows are held out.</summary>
    public double TypicalLoss =>
        Math.Min(Loss + Smoothing, Math.Max(HeldOut?.Ordinary ?? double.PositiveInfinity, LeastTypical * (Loss + Smoothing)));

    /// <summary>The mean trace of the rows' Hessians in their margins.</summary>
    public required double MeanCurvature { get; init; }

    /// <summary>
    /// φ, the mean squared slope over the mean curvature: the noise's variance for squared loss, and about 1 for a likelihood. It is
    /// known only where rows are held out.
    /// </summary>
    public required double Dispersion { get; init; }

    public required HeldOutLoss? HeldOut { get; init; }

    /// <summary>What watched the pass. The snapshot owns it.</summary>
    public required IPassObserver? Observer { get; init; }

    public Violations Violations => _violations ??= new Violations(Set, Point, Gradient, sums);

    /// <summary>Makes the pass.</summary>
    public static Snapshot Take(WorkingSet set, double[] point, IPassObserver? observer = null) =>
        new SnapshotPass(set, point, observer).Run();

    /// <summary>A view on the working set that suits the stage that starts here.</summary>
    public Snapshot OnNextSet() => On(WorkingSetChoice.After(Set, Point, Gradient, sums, Violations));

    /// <summary>A view under another penalty, which must allow its point.</summary>
    public Snapshot Under(Penalty penalty) => On(Set.With(penalty));

    /// <summary>A view on another set, which must hold all of its non-zero coordinates.</summary>
    public Snapshot On(WorkingSet other)
    {
        if (other == Set)
            return this;
        var view = (Snapshot)MemberwiseClone();
        (view.Set, view._violations, view._penalty) = (other, null, null);
        if (!other.HasCoordinatesOf(Set))
            (view.Point, view.Gradient) = (other.Carry(Set, Point), other.Slopes(sums));
        return view;
    }

    public bool SharesPassWith(Snapshot? other) => sums == other?.Sums;

    public void Dispose()
    {
        sums.Dispose();
        Observer?.Dispose();
    }
}
