using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;

namespace Microsoft.ML.Trainers.ProxSqn.Problems;

/// <summary>Sums over some rows at one model: the gradient over all columns, the loss and the weight.</summary>
internal sealed record PartSums(double[] Gradient, double Loss, double Weight);

/// <summary>
/// What a pool's mean loss lacks beside that of all rows, to first order about a model: a constant, and a slope over the columns as
/// they are stored. With it, the pool's gradient is the paper's v = ∇f_S(x) − ∇f_S(x̃) + ∇F(x̃).
/// </summary>
/// <param name="Constant">The term at weights of zero.</param>
/// <param name="Slopes">Its gradient, times <paramref name="Weight"/>.</param>
/// <param name="Weight">The pool's weight.</param>
/// <param name="Share">The pool's share of the rows.</param>
internal sealed record ControlVariate(double Constant, double[] Slopes, double Weight, double Share);

/// <summary>One snapshot of each part of the rows and of a pool, from which the pool can stand in for any fold, at any penalty nearby.</summary>
/// <param name="Model">x̃</param>
/// <param name="All">The sums over all rows, by part.</param>
/// <param name="Pool">The same over the pool.</param>
/// <param name="Share">The pool's share of the rows.</param>
internal sealed record Anchor(LinearModel Model, PartSums[] All, PartSums[] Pool, double Share)
{
    /// <summary>The control variate of the rows in some parts.</summary>
    public ControlVariate For(Func<int, bool> hasPart, Problem fold)
    {
        var (width, layout) = (fold.Width, fold.Layout);
        int[] parts = [.. Enumerable.Range(0, All.Length).Where(hasPart)];
        double all = parts.Sum(part => All[part].Weight),
            pool = parts.Sum(part => Pool[part].Weight);
        var slopes = new double[All[0].Gradient.Length];
        foreach (var part in parts)
        {
            Vectors.AddScaled(pool / all, All[part].Gradient, slopes);
            Vectors.AddScaled(-1, Pool[part].Gradient, slopes);
        }

        // An output that the fold leaves out has no curvature to hold a slope.
        for (var output = 0; fold.Loss is OutputsLoss loss && output < loss.Outputs; output++)
        {
            for (var column = 0; column <= width && loss.IsSettled(output); column++)
                slopes[layout.Coordinate(column, output)] = 0;
        }
        var atModel =
            Model.Weights.Sum(weight => weight.Value * slopes[layout.Coordinate(weight.Column, weight.Output)])
            + Vectors.Dot(Model.Biases, slopes.AsSpan(layout.Coordinate(width, 0)));
        return new ControlVariate(parts.Sum(part => All[part].Loss / all - Pool[part].Loss / pool) - atModel / pool, slopes, pool, Share);
    }
}
