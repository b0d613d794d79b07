using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Objective;

namespace Microsoft.ML.Trainers.ProxSqn.Curvature;

/// <summary>Turns the user's choice of curvature into one.</summary>
internal static class CurvatureChoice
{
    public static ICurvature Create(Problem problem, StepSettings settings, Sampler sampler, ModelKeeper keeper, ulong seed) => settings.Kind switch
    {
        CurvatureKind.None => new FirstOrderCurvature(problem, settings, sampler, keeper, seed),
        CurvatureKind.RankOne => new RankOneCurvature(problem, settings, sampler, keeper, seed),
        _ => new SampledHessianCurvature(problem, settings, sampler, keeper, seed),
    };
}
