using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Snapshots;

/// <summary>A step s between two snapshots of one working set, and the change y in the gradient along it.</summary>
internal sealed record Secant(WorkingSet Set, double[] Step, double[] GradientChange)
{
    /// <summary>sᵀy</summary>
    public double Curvature => Vectors.Dot(Step, GradientChange);

    public static Secant Between(Snapshot before, Snapshot after) =>
        new(before.Set, Vectors.Difference(after.Point, before.Point), Vectors.Difference(after.Gradient, before.Gradient));
}
