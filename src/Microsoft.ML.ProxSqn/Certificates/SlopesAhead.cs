using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Certificates;

/// <summary>
/// The loss's own slopes at the end of the step, x̃ + δ. They cost a pass, but need no conjugate: by Fenchel's equality their gap at x̃ is
/// F(x̃) − F(x̃ + δ) + δᵀ∇F(x̃ + δ). Each pass also corrects the metric for the next round.
/// </summary>
internal sealed class SlopesAhead(Snapshot snapshot, Metric metric) : IDualPoint
{
    private Snapshot? _ahead;

    public Rented<double> Sums => _ahead!.Sums;

    public double FenchelGap { get; private set; }

    public void MoveTo(double[] step)
    {
        _ahead?.Dispose();
        (var before, _ahead) = (_ahead ?? snapshot, Snapshot.Take(snapshot.Set, Vectors.Sum(snapshot.Point, step)));
        var secant = Secant.Between(before, _ahead);
        metric.Correct(secant.Step, secant.GradientChange);
        FenchelGap = snapshot.Loss - _ahead.Loss + Vectors.Dot(Vectors.Difference(_ahead.Point, snapshot.Point), _ahead.Gradient);
    }

    public void Dispose() => _ahead?.Dispose();
}
