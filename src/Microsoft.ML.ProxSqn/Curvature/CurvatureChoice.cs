using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>Turns the user's choice of curvature into one.</summary>
internal static class CurvatureChoice
{
    /// <summary>
    /// The sampled Hessian is the cheapest kind on every shape, even under a strong ridge, as <see cref="HessianCosts"/> suits its
    /// form and its sample to the problem. So Auto takes it, unless an option was set that only the rank-one kind has.
    /// </summary>
    public static CurvatureKind Resolve(StepSettings settings) =>
        settings.Kind != CurvatureKind.Auto ? settings.Kind
        : settings.CurvatureInterval is null && settings.DiagonalShrinkage is null ? CurvatureKind.SampledHessian
        : CurvatureKind.RankOne;

    public static ICurvature Create(Problem problem, StepSettings settings, SampleStore samples, HessianSchedule schedule, ulong seed) =>
        Resolve(settings) switch
        {
            CurvatureKind.None => new FirstOrderCurvature(problem, settings, samples, schedule, seed),
            CurvatureKind.RankOne => new RankOneCurvature(problem, settings, samples, schedule, seed),
            _ => new SampledHessianCurvature(problem, settings, samples, schedule, seed),
        };
}
