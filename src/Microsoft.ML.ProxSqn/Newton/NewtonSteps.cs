using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.Subproblems;

namespace Microsoft.ML.Trainers.ProxSqn.Newton;

/// <summary>A stage's step from its snapshot.</summary>
/// <param name="Step">As the model proposed it.</param>
/// <param name="Promised">The decrease that the model promised.</param>
/// <param name="Distance">Its <see cref="HessianSchedule.Distance"/>.</param>
/// <param name="Searched">The multiple of it that the line search chose.</param>
/// <param name="IsIllConditioned">See <see cref="QuadraticModel.IsIllConditioned"/>.</param>
internal sealed record FirstStep(double[] Step, double Promised, double Distance, double Searched, bool IsIllConditioned);

/// <summary>The scaled proximal steps of one stage, all with one metric.</summary>
internal sealed class NewtonSteps(Snapshot snapshot, QuadraticModel model, Metric metric)
{
    /// <summary>Beyond this share of the loss's reach, a quadratic is a poor guide to the length of a step.</summary>
    private const double LongStep = 0.25;

    /// <summary>A Hessian that cost this many products is worth up to so many more than a loose solve needs.</summary>
    private const int WorthSparing = 100,
        SpareProducts = 25;

    private double _lastDecrease;

    /// <summary>η</summary>
    public required double StepSize { get; init; }

    /// <summary>The share of its residual that a step's solve leaves.</summary>
    public required double Precision { get; init; }

    /// <summary>The share of the first step's gain at which the steps end, or 0 if all are to be taken.</summary>
    public required double Settled { get; init; }

    public FirstStep? First { get; private set; }

    /// <summary>x ← prox^H_ηR(x − η H⁻¹ v). Tells whether another step is worth taking.</summary>
    public bool Step(double[] x, double[] v)
    {
        using var prox = new ScaledProx(metric, TrustRegion.ForStep(snapshot.Set, x), x, v, StepSize, snapshot.Set, 2 * snapshot.Objective);
        prox.Refine(prox.FirstResidual * Precision);

        // A closer solve gives a sparser point, and so a smaller next Hessian.
        if (model.Cost >= WorthSparing)
            prox.Refine(prox.FirstResidual * NewtonMethod.InnerPrecision, SpareProducts);
        var (decrease, curvature) = prox.Assess();

        if (First is null)
        {
            (First, _lastDecrease) = (Search(Vectors.Difference(prox.Point, x), decrease, curvature), decrease);
            if (First.Searched == 1)
                prox.Point.CopyTo(x, 0);
            else
                Vectors.AddScaled(First.Searched, First.Step, x);

            // Further steps would only undo a length that was chosen on the loss itself.
            return First.Searched >= 1;
        }

        // Steps that do not shrink have left the region that the Hessian knows.
        if (Settled > 0 && !(decrease < _lastDecrease))
            return false;
        prox.Point.CopyTo(x, 0);
        return (_lastDecrease = decrease) >= Settled * First.Promised;
    }

    private FirstStep Search(double[] step, double decrease, double curvature)
    {
        var distance = HessianSchedule.Distance(snapshot, curvature);
        using var search =
            snapshot.Set.Problem.Loss is not ICoupledLoss and var loss && (loss.HasKink || distance > LongStep)
                ? new SampleLineSearch(snapshot, model.Sample.Rows, step)
                : null;
        var length = search?.Length(mayLengthen: distance > LongStep) ?? 1;
        return new FirstStep(step, decrease, distance, length, model.IsIllConditioned(step, curvature));
    }
}
