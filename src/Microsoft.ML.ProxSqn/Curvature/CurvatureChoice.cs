using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.Sampling;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>Turns the user's choice of curvature into one.</summary>
internal static class CurvatureChoice
{
    /// <summary>Auto stays open, to be settled for each Hessian by its costs, unless an option was set that only the rank-one kind has.</summary>
    public static CurvatureKind Resolve(StepSettings settings) =>
        settings is { Kind: CurvatureKind.Auto } and not { CurvatureInterval: null, DiagonalShrinkage: null }
            ? CurvatureKind.RankOne
            : settings.Kind;

    /// <summary>
    /// The steps for the hundreds of small solves that validate a path. First-order ones would take a whole stage of batches for what one
    /// Newton step does there, and reach the same models.
    /// </summary>
    public static StepSettings ForValidation(StepSettings settings) =>
        Resolve(settings) is CurvatureKind.None or CurvatureKind.RankOne ? new StepSettings() : settings;

    public static ICurvature Create(Problem problem, StepSettings settings, SampleStore samples, HessianSchedule schedule, ulong seed) =>
        Resolve(settings) switch
        {
            CurvatureKind.None => new FirstOrderCurvature(problem, settings, samples, schedule, seed),
            CurvatureKind.RankOne => new RankOneCurvature(problem, settings, samples, schedule, seed),
            _ => new SampledHessianCurvature(problem, settings, samples, schedule, seed),
        };
}
