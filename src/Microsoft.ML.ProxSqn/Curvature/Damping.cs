using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>
/// How much the next Hessian is stiffened. Both means rise when a step had to be cut short and fade when steps hold,
/// so that the last steps are plain Newton steps.
/// </summary>
internal sealed class Damping(Loss loss)
{
    private double _damping = 1e-4;

    /// <summary>See <see cref="Loss.Majorize"/>.</summary>
    public double Majorization { get; private set; } = loss.Majorization.First;

    /// <summary>The share of its own diagonal to add. The exact Hessian of a smooth loss needs none.</summary>
    public double DampingFor(QuadraticModel model) => model.IsExact && !loss.HasKink ? 0 : _damping;

    /// <param name="accepted">The share of the step that the pass accepted.</param>
    /// <param name="searched">The length that the line search had chosen before that.</param>
    public void Learn(double accepted, double searched)
    {
        var kept = accepted * searched;
        if (kept < 0.4)
            Majorization = Math.Min(Math.Max(0.01, 4 * Majorization), loss.Majorization.Most);
        else if (kept >= 0.7)
            Majorization = Majorization > 1e-4 ? Majorization / 5 : 0;

        // A line search that stops at a wall finds no fault with the sample, but a pass that refuses the step does.
        if (accepted < 0.2)
            _damping = Math.Min(100 * _damping + 1e-10, 1);
        else if (accepted >= 0.7)
            _damping /= 4;
    }
}
