using Microsoft.ML.Trainers.ProxSqn.Hessians;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Certificates;

/// <summary>
/// The dual correction for a snapshot whose own slopes would do, but for the biases' equations. Newton's step on the biases alone meets
/// those, and needs no Hessian of the weights.
/// </summary>
internal static class BiasBalance
{
    /// <summary>Whether the biases are all that is unpenalized, and the rows can be their own sample.</summary>
    public static bool Suits(Snapshot snapshot, SampleStore samples) =>
        snapshot.Set.Problem.Penalties.Unpenalized == 0 && samples.HasRoomForAllRows;

    /// <summary>The dual bound at the corrected slopes.</summary>
    public static double Bound(Snapshot snapshot, double rounding)
    {
        var (problem, outputs) = (snapshot.Set.Problem, snapshot.Set.Problem.Loss.Outputs);
        using var sample = new HessianSample(snapshot, problem.Source);
        using var hessian = new WeightedGram<double>(
            new WorkingSet(problem, [], snapshot.Set.Penalty),
            problem.Source,
            problem.Source.Totals.PassCost(problem.Stride),
            sample.Measure
        );
        var stride = Cholesky.StrideFor(outputs);
        var matrix = new double[outputs * stride];
        for (var k = 0; k < outputs; k++)
        {
            for (var l = k; l < outputs; l++)
                matrix[k * stride + l] = hessian[k, l];
        }
        Cholesky.Factor(matrix, outputs, stride);

        var step = new double[snapshot.Set.Count];
        Vectors.Scale(-1, snapshot.Gradient.AsSpan(^outputs), step.AsSpan(^outputs));
        Cholesky.Solve(matrix, stride, step.AsSpan(^outputs));
        using var correction = new DualCorrection(snapshot, sample);
        correction.MoveTo(step);
        return DualBound.At(
            snapshot,
            correction.Sums,
            Screening.Outside(snapshot.Set, correction.Sums, least: 1),
            correction.FenchelGap,
            rounding
        );
    }
}
