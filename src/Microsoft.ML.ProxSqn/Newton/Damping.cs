using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Newton;

/// <summary>
/// How much the next Hessian is stiffened. The majorization rises when a step had to be cut short. It and the damping fade when
/// steps hold, so that the last steps are plain Newton steps.
/// </summary>
internal sealed class Damping(Loss loss)
{
    /// <summary>A step of which less than this was kept calls for more, and one of which this much was kept for less.</summary>
    private const double Short = 0.4,
        Held = 0.7;

    /// <summary>The factor by which either falls, and by which the majorization rises.</summary>
    private const double Factor = 4.5;

    /// <summary>
    /// The majorization rises to at least the first, and below the second it is dropped. A loss that starts with one keeps that much, as
    /// its few rows with curvature may leave the Hessian singular at any time.
    /// </summary>
    private const double FirstMajorization = 0.01,
        LeastMajorization = 1e-4;

    /// <summary>The first Hessians' added share of their diagonal, which keeps a step short along directions that a sample missed.</summary>
    private const double FirstDamping = 1e-4;

    private double _damping = FirstDamping;

    private double _majorization = loss.Majorization.First;

    // The last step. It is null until one has been misled.
    private (WorkingSet Set, double[] Step)? _last;

    /// <summary>How the next Hessian should heed rows where the loss is flat, or null if it need not.</summary>
    public Safeguard? Safeguard => _majorization > 0 || _last is not null ? new(_majorization, _last?.Set, _last?.Step) : null;

    /// <summary>The share of its own diagonal to add. The Hessian of all rows needs none.</summary>
    public double DampingFor(QuadraticModel model) => model.IsExact ? 0 : _damping;

    /// <summary>Learns from a stage, and the step that its model proposed.</summary>
    public void Learn(StageOutcome outcome, WorkingSet set, double[] step)
    {
        if (loss.Saturates && (outcome.WasMisled || _last is not null))
            _last = (set, step);

        var (accepted, kept) = (outcome.Accepted, outcome.Accepted * outcome.Searched);
        if (kept < Short)
            _majorization = Math.Min(Math.Max(FirstMajorization, Factor * _majorization), loss.Majorization.Most);
        else if (kept >= Held && _majorization > LeastMajorization)
            _majorization /= Factor;
        else if (kept >= Held && loss.Majorization.First == 0)
            _majorization = 0;

        // A line search that stops at a wall finds no fault with the sample, so only the pass counts here.
        if (accepted >= Held)
            _damping /= Factor;
    }
}
