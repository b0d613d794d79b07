using System.Reflection;
using Microsoft.ML.Trainers.ProxSqn.Certificates;
using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Newton;
using Microsoft.ML.Trainers.ProxSqn.Reporting;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Subproblems;
using Microsoft.ML.Trainers.ProxSqn.Survival;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Fitting;

/// <summary>
/// A small first fit is nearly all compilation, one method after another. This compiles the solver's methods without running them, from
/// those that the fit needs last to those that it needs first, so that two threads meet in the middle.
/// </summary>
internal static class CompileAhead
{
    private const BindingFlags Own =
        BindingFlags.Public | BindingFlags.NonPublic | BindingFlags.Instance | BindingFlags.Static | BindingFlags.DeclaredOnly;

    public static void Run(Loss loss, Func<bool> isOver)
    {
        foreach (var type in Enumerable.Reverse(InOrderOfUse(loss)))
        {
            var arguments = Array.ConvertAll(type.GenericTypeArguments, argument => argument.TypeHandle);
            foreach (var method in (MethodBase[])[.. type.GetMethods(Own), .. type.GetConstructors(Own & ~BindingFlags.Static)])
            {
                if (isOver())
                    return;
                if (IsCompiledOnce(method))
                    RuntimeHelpers.PrepareMethod(method.MethodHandle, arguments);
            }
        }
    }

    private static bool IsCompiledOnce(MethodBase method) =>
        method is { IsAbstract: false, IsGenericMethod: false }
        && !method.MethodImplementationFlags.HasFlag(MethodImplAttributes.AggressiveInlining);

    /// <summary>The types that take longest to compile, of those that most fits use.</summary>
    private static Type[] InOrderOfUse(Loss loss) =>
        [
            .. loss is SquaredErrorLoss ? [] : (Type[])[typeof(Elementary), typeof(ImportanceSampler)],
            typeof(Violations),
            typeof(Screening),
            typeof(WorkingSetChoice),
            typeof(QuadraticModel),
            .. loss is CoxLoss ? (Type[])[typeof(Contrasts), typeof(ContrastGram)] : [typeof(Projection), typeof(ScalarGram<double>)],
            typeof(MatrixHessian<double>),
            typeof(Metric),
            typeof(TrustRegion),
            typeof(ScaledProx),
            typeof(Subproblem),
            typeof(CoordinateDescent),
            typeof(SampleLineSearch),
            typeof(FaceSolver),
            typeof(CollinearPairs),
            typeof(Cholesky),
            typeof(DualStep),
            loss is CoxLoss ? typeof(BaselineHazard) : typeof(DualCorrection),
            typeof(StoredModel),
            typeof(Reporter),
        ];
}
