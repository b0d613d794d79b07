using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>How a Hessian should heed the rows for which the loss is flat at present.</summary>
/// <param name="Majorization">See <see cref="Loss.Majorize"/>.</param>
/// <param name="Set">The working set of <paramref name="Step"/>.</param>
/// <param name="Step">A step that shows how far each row's margin is likely to move. See <see cref="Loss.Smooth"/>.</param>
internal sealed record Safeguard(double Majorization, WorkingSet? Set, double[]? Step);
