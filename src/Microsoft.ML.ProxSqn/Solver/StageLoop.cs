using Microsoft.ML.Trainers.ProxSqn.Curvature;
using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Objective;
using Microsoft.ML.Trainers.ProxSqn.Sampling;

namespace Microsoft.ML.Trainers.ProxSqn.Solver;

/// <summary>The paper's Algorithm 1. It is the one loop for every loss, penalty, curvature and source of rows.</summary>
internal static class StageLoop
{
    /// <summary>Runs stages from the snapshot, which it takes over, until the criterion is met. Gives the last snapshot.</summary>
    public static Snapshot Run(Snapshot snapshot, ICurvature curvature, SampleStore samples, ConvergenceCriterion criterion)
    {
        while (!criterion.IsDone(snapshot))
        {
            var proposal = RunStage(snapshot, curvature, criterion.AimsAtProof, out var backtracks);

            curvature.RequestSamples();
            var (next, length) = Backtracking.Advance(snapshot, proposal, backtracks, samples, criterion.Noise);
            curvature.EndStage(snapshot, next, length);
            if (next != snapshot)
                snapshot.Dispose();
            samples.Adopt(snapshot = next);
        }
        return snapshot;
    }

    /// <summary>
    /// m steps from x̃, and their average. At x̃ itself the variance-reduced gradient is the full one, so the first step needs no
    /// batch.
    /// </summary>
    private static double[] RunStage(Snapshot snapshot, ICurvature curvature, bool aimsAtProof, out int backtracks)
    {
        using var stage = curvature.BeginStage(snapshot, aimsAtProof);
        double[] x = [.. snapshot.Point],
            v = [.. snapshot.Gradient],
            sum = new double[stage.Averages ? x.Length : 0];
        var steps = 0;
        for (var goesOn = true; goesOn && steps < stage.Steps; steps++)
        {
            if (steps > 0)
                stage.Batches!.VarianceReducedGradient(x, stage.BatchSize, v);
            goesOn = curvature.Step(x, v);
            if (stage.Averages)
                Vectors.AddScaled(1, x, sum);
        }
        if (stage.Averages)
            Vectors.Scale(1.0 / steps, sum, x);
        backtracks = stage.Backtracks;
        return x;
    }
}
