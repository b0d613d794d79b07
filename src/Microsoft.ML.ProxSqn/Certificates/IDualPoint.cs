using Microsoft.ML.Trainers.ProxSqn.Memory;
using Microsoft.ML.Trainers.ProxSqn.Problems;

namespace Microsoft.ML.Trainers.ProxSqn.Certificates;

/// <summary>A dual point that a Newton step moves away from a snapshot's own slopes.</summary>
internal interface IDualPoint : IDisposable
{
    /// <summary>u over all columns, as <see cref="Problem.Slope"/> takes it.</summary>
    Rented<double> Sums { get; }

    /// <summary>The rows' Fenchel gaps, weighted and added up.</summary>
    double FenchelGap { get; }

    void MoveTo(double[] step);
}
