using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

/// <summary>
/// A guess at P − P*. The error is about proportional to the squared violations, and the last stage's gain tells the proportion.
/// Before there is one, the mean curvature stands in.
/// </summary>
/// <param name="Error">The guess.</param>
/// <param name="Objective">P</param>
/// <param name="Violation">The squared violations.</param>
/// <param name="Stages">The stages that led here from the solver's start.</param>
/// <param name="IdleStages">How many of the last of them gained nothing.</param>
internal readonly record struct ErrorEstimate(double Error, double Objective, double Violation, int Stages, int IdleStages)
{
    /// <summary>A solve has stalled after so many stages in a row without a gain.</summary>
    private const int MostIdleStages = 12;

    /// <summary>A stage is taken to cut the error by at least this share.</summary>
    private const double LeastProgress = 0.1;

    /// <summary>The share of the squared violations that the last stage left.</summary>
    public double Contraction { get; private init; }

    public bool HasStalled => IdleStages >= MostIdleStages;

    public static ErrorEstimate At(Snapshot start)
    {
        var violation = start.Violations.Total;
        var error = violation == 0 ? 0 : violation * start.Set.Problem.Loss.Outputs / (2 * start.MeanCurvature);
        return new(Math.Min(error, start.Objective), start.Objective, violation, 0, 0);
    }

    /// <summary>The estimate one stage on. A gain up to <paramref name="noise"/> is none.</summary>
    public ErrorEstimate After(Snapshot next, double noise)
    {
        var (gain, violation) = (Objective - next.Objective, next.Violations.Total);
        var error =
            violation == Violation ? Error : Math.Max(gain, 0) * violation / Math.Max(Violation - violation, LeastProgress * Violation);
        return new(Math.Min(error, next.Objective), next.Objective, violation, Stages + 1, gain > noise ? 0 : IdleStages + 1)
        {
            Contraction = violation / Violation,
        };
    }
}
