using Microsoft.ML.Trainers.ProxSqn.Kernels;
using Microsoft.ML.Trainers.ProxSqn.Losses;
using Microsoft.ML.Trainers.ProxSqn.Problems;
using Microsoft.ML.Trainers.ProxSqn.WorkingSets;

namespace Microsoft.ML.Trainers.ProxSqn.Hessians;

/// <summary>One of the matrices of an <see cref="OutputHessian{T}"/>, as its cost depends on it.</summary>
/// <param name="Size">Its columns.</param>
/// <param name="Common">Those that are common.</param>
/// <param name="Rare">A row's mean number of values in the others.</param>
internal readonly record struct MatrixShape(int Size, double Common, double Rare)
{
    /// <summary>A set's matrices, or null if its loss has one output or couples them.</summary>
    [MethodImpl(Jit.Hot)]
    public static MatrixShape[]? Of(WorkingSet set)
    {
        var problem = set.Problem;
        if (problem.Loss is not OutputsLoss { IsQuadratic: var isShared })
            return null;
        var shapes = new MatrixShape[isShared ? 1 : problem.Loss.Outputs];
        for (var i = 0; i < set.Count; i++)
        {
            var column = set.Columns[i];
            if (isShared && i > 0 && column == set.Columns[i - 1])
                continue;
            ref var shape = ref shapes[isShared ? 0 : set.Outputs[i]];
            shape = problem.IsCommon(column)
                ? new(shape.Size + 1, shape.Common + 1, shape.Rare)
                : new(shape.Size + 1, shape.Common, shape.Rare + problem.Statistics.NonZeros[column] / problem.Statistics.Rows);
        }
        return shapes;
    }

    /// <summary>The same for a set of which only the size is known, on rows with so many values.</summary>
    public static MatrixShape[]? Of(Problem problem, int size, double values)
    {
        if (problem.Loss is not OutputsLoss { IsQuadratic: var isShared, Outputs: var outputs })
            return null;
        var own = isShared ? Math.Min(size, problem.Width + 1) : size / outputs + 1;
        return [.. Enumerable.Repeat(new MatrixShape(own, Math.Min(own, values), 0), isShared ? 1 : outputs)];
    }
}
