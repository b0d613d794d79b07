using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Sampling;
using Microsoft.ML.Trainers.ProxSqn.Snapshots;

namespace Microsoft.ML.Trainers.ProxSqn.Stages;

/// <summary>The inner loop of the paper's Algorithm 1.</summary>
/// <param name="Steps">m, or its most.</param>
/// <param name="BatchSize">b</param>
/// <param name="Batches">Where mini-batches come from. A single step needs none, as at x̃ the variance-reduced gradient is the full one.</param>
/// <param name="Averages">Whether the result is the average of the steps, rather than the last of them.</param>
internal sealed record VarianceReducedSteps(int Steps, int BatchSize, MiniBatchEstimator? Batches, bool Averages)
{
    /// <param name="snapshot">x̃</param>
    /// <param name="step">x ← prox^H_ηR(x − η H⁻¹ v), for x and v. It tells whether another step is worth taking.</param>
    public double[] From(Snapshot snapshot, Func<double[], double[], bool> step)
    {
        double[] x = [.. snapshot.Point],
            v = [.. snapshot.Gradient],
            sum = new double[Averages ? x.Length : 0];
        var steps = 0;
        for (var goesOn = true; goesOn && steps < Steps; steps++)
        {
            if (steps > 0)
                Batches!.VarianceReducedGradient(x, BatchSize, v);
            goesOn = step(x, v);
            if (Averages)
                Vectors.AddScaled(1, x, sum);
        }
        if (Averages)
            Vectors.Scale(1.0 / steps, sum, x);
        return x;
    }
}
